import { LRUCache } from 'lru-cache';
import { isLoopback } from '../../http/addresses.js';
import { fieldValue, type Fields } from '../../http/fields.js';
import { bypassesProxy, parseProxyUrl, type ProxyUrl } from '../../http/proxy-url.js';
import { rankByHash } from '../../http/rendezvous.js';
import { bareHost, pathOf, type HttpUrl } from '../../http/url.js';
import type { NetworkSettings } from '../../protocol/fetch.js';
import type { Settings } from '../config/settings.js';
import type { Progress } from './connection.js';
import { SourceFailure } from './failure.js';

const DEAD_PARENT_PAUSE_MS = 10_000;

/** Undefined stands for a direct connection. */
type Way = ProxyUrl | undefined;

/** Which proxies a request goes through: the caller's own, or else its rule's parents. */
export class ProxyChoice {
  /** Where our own proxy listens, if it does. */
  ownAddress: { host: string; port: number } | undefined;
  readonly #deadParents = new LRUCache<string, true>({ max: 1000, ttl: DEAD_PARENT_PAUSE_MS });

  constructor(private readonly settings: () => Settings) {}

  /** In the order to try them. There is at least one. */
  waysTo(url: HttpUrl, fields: Fields, { proxies }: NetworkSettings): Way[] {
    const named = proxies?.[url.scheme];
    if (named && !bypassesProxy(url, proxies.noProxy ?? '')) {
      const proxy = parseProxyUrl(named);
      // A shell that points every program at our proxy points our own commands there too.
      if (!this.#isOurs(proxy)) return [proxy];
    }
    const settings = this.settings();
    const { rule: keyed, key } = settings.keyOf(url, fields);
    // A mount's mirrors follow the first one's rule, but that must not bypass their own parents.
    const rule = keyed.parents.length > 0 ? keyed : settings.ruleOf(url);
    if (rule.parents.length === 0) return [undefined];
    const range = fieldValue(fields, 'range');
    const hashed = rule.parentSelection === 'path' ? pathOf(url) : range ? `${key}-${range}` : key;
    const parents = rule.parents.filter((parent) => parent !== 'direct');
    const ranked = rankByHash(hashed, parents, ({ origin }) => origin);
    const dead = ranked.filter(({ origin }) => this.#deadParents.has(origin));
    const mayGoDirect = parents.length === 0 || rule.parents.includes('direct');
    return [
      ...ranked.filter((parent) => !dead.includes(parent)),
      ...(mayGoDirect ? [undefined] : dead),
    ];
  }

  /** The proxies that are still worth a try after the first has failed. */
  waysAfter([proxy, ...rest]: Way[], failure: unknown, { stage }: Progress): Way[] {
    // A proxy that has answered is never bypassed.
    const isUnanswered =
      failure instanceof SourceFailure && !failure.byProxy && failure.code !== 'tls';
    if (!proxy || !isUnanswered || stage === 'tunnelled') return [];
    // The proxy hung up or timed out, but the origin may be the cause, so the proxy is not marked as
    // down.
    if (stage === 'asking') return rest.filter((way) => way !== undefined);
    this.#deadParents.set(proxy.origin, true);
    return rest;
  }

  #isOurs(proxy: ProxyUrl): boolean {
    if (proxy.port !== this.ownAddress?.port) return false;
    const [host, own] = [bareHost(proxy.host), this.ownAddress.host];
    if (host === 'localhost') return isLoopback(own) || ['0.0.0.0', '::'].includes(own);
    return host === own || (isLoopback(host) && ['0.0.0.0', '::'].includes(own));
  }
}
