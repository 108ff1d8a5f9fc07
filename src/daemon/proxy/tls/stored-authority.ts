import { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { messageOf, SemelError } from '../../../errors.js';
import type { AuthorityResult } from '../../../protocol/daemon.js';
import type { KeyAndCertificate } from '../../../protocol/run.js';
import { readAuthority, writeAuthority } from './authority-file.js';
import { Authority, loadCertificates } from './authority.js';

const FILE_NAME = 'authority.pem';
const LIFETIME_DAYS = 3650;
const EXPIRY_NOTICE_MS = 90 * 86_400_000;

interface Issued {
  authority: Authority;
  name: string;
  permitted: readonly string[];
  expiresAt: number;
}

/**
 * The authority behind `decrypt = true`. Its certificate changes only when the operator asks for
 * it, because clients would refuse a host that the one they have installed does not permit.
 */
export class StoredAuthority {
  readonly #path: string;
  readonly #now: () => number;
  #issued: Issued | undefined;
  #lastChange: Promise<unknown> = Promise.resolve();

  constructor(cacheDir: string, now: () => number) {
    this.#path = join(cacheDir, FILE_NAME);
    this.#now = now;
  }

  /** Undefined for a host that it may not sign for. */
  for(host: string): Authority | undefined {
    const issued = this.#issued;
    return issued && this.#now() < issued.expiresAt && permits(issued, host)
      ? issued.authority
      : undefined;
  }

  /** Reads the authority, or makes it on first use. Returns what its operator has to see to. */
  load(hosts: readonly string[]): Promise<string[]> {
    return this.#inTurn(async () => {
      this.#issued =
        hosts.length > 0 ? ((await this.#read()) ?? (await this.#issue(hosts))) : undefined;
      return this.#issued ? this.#warnings(this.#issued, hosts) : [];
    }).catch((error: unknown) => [`nothing is decrypted: ${messageOf(error)}`]);
  }

  /** The certificate to install: issued anew if it is not for these hosts, or will soon expire. */
  certify(hosts: readonly string[], { newKey }: { newKey: boolean }): Promise<AuthorityResult> {
    if (hosts.length === 0) {
      const hint = 'Add decrypt = true to a [[rule]] with hosts, and run `semel daemon reload`.';
      throw new SemelError('bad-config', 'no rule decrypts any host', { hint });
    }
    return this.#inTurn(async () => {
      const old = newKey ? undefined : await this.#read();
      const isCurrent = old && isDeepStrictEqual(old.permitted, hosts) && !this.#expiresSoon(old);
      this.#issued = isCurrent ? old : await this.#issue(hosts, old);
      const { certificate } = this.#issued.authority.pem;
      return {
        certificate,
        fingerprint: new X509Certificate(certificate).fingerprint256,
        hosts: [...this.#issued.permitted],
        expiresAt: new Date(this.#issued.expiresAt).toISOString(),
        keyFile: this.#path,
        isNew: !isCurrent,
      };
    });
  }

  #inTurn<T>(change: () => Promise<T>): Promise<T> {
    const result = this.#lastChange.then(change);
    this.#lastChange = result.catch(() => undefined);
    return result;
  }

  #warnings(issued: Issued, hosts: readonly string[]): string[] {
    const remedy = 'run `semel daemon ca`, and install what it prints';
    const missing = hosts.filter((host) => !permits(issued, host)).join(', ');
    if (missing)
      return [`the authority does not cover ${missing}, which stays tunnelled: ${remedy}`];
    const day = new Date(issued.expiresAt).toISOString().slice(0, 10);
    return this.#expiresSoon(issued) ? [`the authority is valid until ${day}: ${remedy}`] : [];
  }

  #expiresSoon({ expiresAt }: Issued): boolean {
    return expiresAt - this.#now() < EXPIRY_NOTICE_MS;
  }

  async #read(): Promise<Issued | undefined> {
    const pem = await readAuthority(this.#path);
    return pem && described(pem);
  }

  /** The key and name of `old` are kept, so that its certificate stays good for the hosts that it has. */
  async #issue(permitted: readonly string[], old?: Issued): Promise<Issued> {
    const { selfSigned } = await loadCertificates();
    const profile = { name: old?.name ?? 'semel proxy', days: LIFETIME_DAYS, permitted };
    const key = old?.authority.pem.key;
    const pem = key
      ? { key, certificate: await selfSigned(key, profile) }
      : (await Authority.create(profile)).pem;
    await writeAuthority(this.#path, pem);
    return described(pem);
  }
}

async function described(pem: KeyAndCertificate): Promise<Issued> {
  const { permittedBy } = await loadCertificates();
  const { subject, validTo } = new X509Certificate(pem.certificate);
  return {
    authority: new Authority(pem),
    name: subject.replace(/^CN=/, ''),
    permitted: permittedBy(pem.certificate).sort(),
    expiresAt: Date.parse(validTo),
  };
}

function permits({ permitted }: Issued, host: string): boolean {
  return permitted.some((name) => host === name || (!isIP(name) && host.endsWith(`.${name}`)));
}
