import { createSecureContext, type SecureContext } from 'node:tls';
import { LRUCache } from 'lru-cache';
import { messageOf, SemelError } from '../../errors.js';
import type { ClientCertificate, NetworkSettings } from '../../protocol/fetch.js';
import { trustedCertificates, trustVersion } from '../../protocol/trust-store.js';

/** Each holds a few megabytes of parsed authorities. */
const MAX_CONTEXTS = 8;

/** Options for `tls.connect`. Equal settings get the same object, which therefore names a pool. */
export interface TlsOptions {
  secureContext: SecureContext;
  rejectUnauthorized: boolean;
}

/** A batch or a run notices a change of the trust store this much later. */
const RECHECK_MS = 1000;

export class TlsContexts {
  readonly #checked = new WeakMap<object, { version: string; at: number }>();
  readonly #made = new LRUCache<string, { ca?: string; options: TlsOptions }>({
    max: MAX_CONTEXTS,
  });

  for(network: NetworkSettings, certificate?: ClientCertificate): TlsOptions {
    const { ca, insecure } = network;
    // `ca` may be a whole bundle, which is quick to compare but slow to hash.
    const trust = insecure
      ? 'insecure'
      : `${ca?.length ?? 0} ${ca?.slice(-100) ?? ''} ${this.#trustVersion(network)}`;
    const key = [trust, certificate?.cert, certificate?.key].join('\n');
    const made = this.#made.get(key);
    if (made && made.ca === ca) return made.options;
    const options = {
      secureContext: createContext(network, certificate),
      rejectUnauthorized: !insecure,
    };
    this.#made.set(key, { ca, options });
    return options;
  }

  #trustVersion(network: NetworkSettings): string {
    const checked = this.#checked.get(network);
    if (checked && performance.now() - checked.at < RECHECK_MS) return checked.version;
    const version = trustVersion(network);
    this.#checked.set(network, { version, at: performance.now() });
    return version;
  }
}

function createContext(network: NetworkSettings, certificate?: ClientCertificate): SecureContext {
  const ca = network.insecure ? [] : trustedCertificates(network);
  try {
    // As in curl, an authority that is trusted needs no root above it.
    return createSecureContext({ ...certificate, ca, allowPartialTrustChain: true });
  } catch (cause) {
    const problem = `the client certificate cannot be used: ${messageOf(cause)}`;
    const hint = 'Check that --cert and --key belong together.';
    throw new SemelError('bad-input', problem, { hint, cause });
  }
}
