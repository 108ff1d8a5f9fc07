import { LRUCache } from 'lru-cache';
import { hasCode } from '../../../errors.js';
import type { NetworkSettings } from '../../../protocol/fetch.js';
import type { Destination } from '../../upstream/routes.js';
import { openConnection } from '../../upstream/tunnelling.js';
import type { Upstream } from '../../upstream/upstream.js';

const MAX_ORIGINS = 1000;
/** What is cached should not wait long for a server that is gone. */
const MAX_WAIT_MS = 3000;

const verdicts = new WeakMap<NetworkSettings, LRUCache<string, Promise<boolean>>>();

/**
 * Whether a handshake with the server fails under these settings. It is tried once for each
 * origin. Every request checks its own connection, so an answer of no lets nothing in.
 */
export function failsHandshake(upstream: Upstream, destination: Destination): Promise<boolean> {
  const { network, url } = destination;
  const known = verdicts.get(network) ?? new LRUCache({ max: MAX_ORIGINS });
  const verdict = known.get(url.origin) ?? shakeHands(upstream, destination);
  verdicts.set(network, known.set(url.origin, verdict));
  return verdict;
}

async function shakeHands(upstream: Upstream, destination: Destination): Promise<boolean> {
  try {
    const signal = AbortSignal.timeout(MAX_WAIT_MS);
    (await openConnection(upstream, { ...destination, signal })).destroy();
    return false;
  } catch (error) {
    return hasCode(error, 'tls');
  }
}
