import { isDeepStrictEqual } from 'node:util';
import { formatAddress, type Address } from '../../http/listen-address.js';
import type { Cache } from '../cache/cache.js';
import type { Settings } from '../config/settings.js';
import { AccessLog, type Access } from './access-log.js';
import { Listener, type ListenerOptions } from './listener.js';
import { LinkKey } from './mounts/link-key.js';
import { SharedRole } from './shared-role.js';
import { StoredAuthority } from './tls/stored-authority.js';

export type ProxyOptions = Omit<ListenerOptions, 'log'>;

/** What the proxy has answered since the daemon started. */
class Traffic {
  readonly requestsByStatus = new Map<string, number>();
  readonly responsesByCode = new Map<number, number>();
  bytesSent = 0;

  record({ outcome: { status }, code, bytes }: Access): void {
    this.requestsByStatus.set(status, (this.requestsByStatus.get(status) ?? 0) + 1);
    if (code !== undefined)
      this.responsesByCode.set(code, (this.responsesByCode.get(code) ?? 0) + 1);
    this.bytesSent += bytes;
  }
}

/** The daemon's shared proxy, with its access log and metrics. */
export class ProxyServer {
  readonly traffic = new Traffic();
  readonly authority: StoredAuthority;
  readonly #cache: Cache;
  readonly #listener: Listener;
  readonly #accessLog: AccessLog;
  #port: { asked: Address; bound: Address } | undefined;

  constructor(
    cache: Cache,
    options: ListenerOptions & { cacheDir: string; metrics: () => string },
  ) {
    this.#cache = cache;
    this.#accessLog = new AccessLog(options.cacheDir);
    this.authority = new StoredAuthority(options.cacheDir, cache.now);
    const { authority } = this;
    const pages = {
      metrics: options.metrics,
      certificate: () => authority.certificate,
      checkHealth: () => void cache.store.counters.totals(),
    };
    const linkKey = new LinkKey(options.cacheDir);
    const role = new SharedRole(cache.settings, { authority, linkKey, pages }, this.record);
    this.#listener = new Listener(cache, role, options);
  }

  /** `host:port`, as bound. */
  get address(): string | null {
    return this.#port ? formatAddress(this.#port.bound) : null;
  }

  get connections(): number {
    return this.#listener.connections;
  }

  readonly record = (access: Access): void => {
    this.traffic.record(access);
    this.#accessLog.record(access);
  };

  /** Opens, moves or closes the port, and returns what its operator should be warned of. */
  async configure({ proxy, decryptedHosts }: Settings): Promise<string[]> {
    const asked = proxy.listen;
    if (!isDeepStrictEqual(asked, this.#port?.asked)) {
      if (!asked) this.#listener.stopListening();
      this.#port = asked && { asked, bound: await this.#listener.listen(asked) };
      this.#cache.upstream.proxies.ownAddress = this.#port?.bound;
    }
    return this.authority.load(decryptedHosts);
  }

  async close(): Promise<void> {
    await this.#listener.close();
    this.#accessLog.close();
  }
}
