import { LRUCache } from 'lru-cache';
import { hasCode } from '../../../errors.js';
import { withoutUserinfo } from '../../../http/url.js';
import type { NetworkSettings } from '../../../protocol/fetch.js';
import type { TlsOptions } from '../../upstream/tls-contexts.js';
import type { Destination } from '../../upstream/routes.js';
import { openConnection } from '../../upstream/tunnelling.js';
import type { Upstream } from '../../upstream/upstream.js';

const MAX_ORIGINS = 1000;
/** Short, so that an unreachable server does not hold up what is cached. */
const MAX_WAIT_MS = 3000;

const verdicts = new WeakMap<NetworkSettings, LRUCache<string, Promise<boolean>>>();
/** The servers that passed their last check, under each set of authorities. */
const passed = new WeakMap<TlsOptions, LRUCache<string, true>>();

/**
 * Whether a handshake with the server fails under these settings. It is tried once for each
 * origin, and is not waited for if the server passed last time, so that a hit costs no round trip.
 * Every request checks its own connection, so an answer of no lets nothing in.
 */
export function failsHandshake(upstream: Upstream, destination: Destination): Promise<boolean> {
  const { network, url } = destination;
  const known = verdicts.get(network) ?? new LRUCache({ max: MAX_ORIGINS });
  const earlier = known.get(url.origin);
  if (earlier) return earlier;
  const trust = upstream.routes.tlsContexts.for(network);
  const servers = passed.get(trust) ?? new LRUCache({ max: MAX_ORIGINS });
  const server = `${url.origin} ${withoutUserinfo(network.proxies?.https ?? '')}`;
  const checked = tryHandshake(upstream, destination).then((outcome) => {
    const fails = outcome === 'failed';
    known.set(url.origin, Promise.resolve(fails));
    if (outcome !== 'unreached') passed.set(trust, servers.set(server, fails ? undefined : true));
    return fails;
  });
  const verdict = servers.has(server) ? Promise.resolve(false) : checked;
  verdicts.set(network, known.set(url.origin, verdict));
  return verdict;
}

async function tryHandshake(
  upstream: Upstream,
  destination: Destination,
): Promise<'passed' | 'failed' | 'unreached'> {
  try {
    const signal = AbortSignal.timeout(MAX_WAIT_MS);
    (await openConnection(upstream, { ...destination, signal })).destroy();
    return 'passed';
  } catch (error) {
    return hasCode(error, 'tls') ? 'failed' : 'unreached';
  }
}
