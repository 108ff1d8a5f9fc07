import { randomBytes, X509Certificate } from 'node:crypto';
import { createSecureContext, type SecureContext } from 'node:tls';
import { LRUCache } from 'lru-cache';
import type { KeyAndCertificate } from '../../../protocol/run.js';
import type { AuthorityProfile } from './certificates.js';

const SERVER_DAYS = 30;
const REUSE_MS = 86_400_000;
const MAX_CONTEXTS = 256;

/** The library takes longer to load than the rest of the daemon, and most daemons never need it. */
export function loadCertificates(): Promise<typeof import('./certificates.js')> {
  return import('./certificates.js');
}

/** A certificate authority, which signs for each host when it is first asked for. */
export class Authority {
  readonly pem: KeyAndCertificate;
  readonly #chain: string;
  readonly #contexts = new LRUCache<string, Promise<SecureContext>>({
    max: MAX_CONTEXTS,
    ttl: REUSE_MS,
    memoMethod: (host) => this.#sign(host),
  });

  /** With a new key, and a name that no other has. */
  static async create(profile: AuthorityProfile, issuer?: KeyAndCertificate): Promise<Authority> {
    const { newKey, signForAuthority } = await loadCertificates();
    const key = newKey();
    const name = `${profile.name} ${randomBytes(4).toString('hex')}`;
    const certificate = await signForAuthority(key, { ...profile, name }, issuer);
    return new Authority({ key, certificate });
  }

  /** `chain` is sent after each server certificate, and leads clients to a root that they trust. */
  constructor(pem: KeyAndCertificate, chain = '') {
    this.pem = pem;
    this.#chain = chain;
  }

  /** `host` is a domain name without a final dot, or an address without brackets. */
  contextFor(host: string): Promise<SecureContext> {
    return this.#contexts.memo(host);
  }

  async #sign(host: string): Promise<SecureContext> {
    // A migrated authority has signed its server certificates in advance.
    if (!new X509Certificate(this.pem.certificate).ca)
      return createSecureContext({ key: this.pem.key, cert: this.#chain, ca: [] });
    const { newKey, signForHost } = await loadCertificates();
    const key = newKey();
    const cert = await signForHost(this.pem, { host, key, days: SERVER_DAYS });
    // It asks no client for a certificate, and so need not load Node's roots.
    return createSecureContext({ key, cert: cert + this.#chain, ca: [] });
  }
}
