import dns, { type LookupAddress } from 'node:dns';
import { isIP, type LookupFunction } from 'node:net';
import { promisify } from 'node:util';
import { LRUCache } from 'lru-cache';
import { Semaphore } from '../../concurrency.js';
import { SemelError } from '../../errors.js';
import { isLocalHost } from './local-addresses.js';

/** The system does not tell a record's lifetime. */
const MEMORY_MS = 30_000;
const POOL_THREADS = Number(process.env.UV_THREADPOOL_SIZE) || 4;
const MAX_LOOKUPS = Math.max(1, Math.floor(POOL_THREADS / 2));

export type LookUpAll = (host: string) => Promise<LookupAddress[]>;

const askSystem: LookUpAll = (host) => promisify(dns.lookup)(host, { all: true });

/**
 * The system's resolver blocks a thread of the pool that also reads and writes files. So lookups
 * get at most half of that pool, and all who want one name wait for one lookup.
 */
export class Resolver {
  readonly #known = new LRUCache<string, LookupAddress[]>({ max: 1024, ttl: MEMORY_MS });
  readonly #pending = new Map<string, Promise<LookupAddress[]>>();
  readonly #lookups = new Semaphore();

  constructor(private readonly lookUpAll = askSystem) {}

  async addressesOf(host: string): Promise<LookupAddress[]> {
    if (isIP(host)) return [{ address: host, family: isIP(host) }];
    const found = this.#known.get(host) ?? this.#pending.get(host);
    if (found) return found;
    const pending = this.#lookUpInTurn(host).finally(() => this.#pending.delete(host));
    this.#pending.set(host, pending);
    return pending;
  }

  /** For `net.connect`. It checks the very addresses that will be used, so that a name cannot change in between. */
  lookupFunction(remoteOnly: boolean): LookupFunction {
    return (host, { all }, callback) => {
      this.addressesOf(host).then(
        (found) => {
          const error = remoteOnly && found.some(isLocal) ? forbidden(host) : null;
          callback(error, all ? found : (found[0]?.address ?? ''), found[0]?.family);
        },
        (error: unknown) => callback(error instanceof Error ? error : new Error(String(error)), []),
      );
    };
  }

  /** For IP addresses, which are never looked up, and for names that a proxy will look up. */
  async refuseLocal(host: string): Promise<void> {
    const found = await this.addressesOf(host).catch(() => []);
    if (isLocalHost(host) || found.some(isLocal)) throw forbidden(host);
  }

  async #lookUpInTurn(host: string): Promise<LookupAddress[]> {
    const found = await this.#lookups.run(MAX_LOOKUPS, () => this.lookUpAll(host));
    this.#known.set(host, found);
    return found;
  }
}

function isLocal({ address }: LookupAddress): boolean {
  return isLocalHost(address);
}

function forbidden(host: string): SemelError {
  return new SemelError('forbidden-address', `${host} is local to the proxy's machine`, {
    hint: 'Clients on other machines reach local addresses only through a mount.',
  });
}
