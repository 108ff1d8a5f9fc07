import { isHttpUrl, redactUrl } from '../http/url.js';
import type { FetchEvent, FetchRequest, NetworkSettings } from '../protocol/fetch.js';
import type { DaemonClient } from './client.js';
import { originOf, readInput } from './input.js';

/** How to get a list or a signature that is named by a URL. */
export interface DocumentAccess {
  daemon: Pick<DaemonClient, 'successes'>;
  request: Pick<FetchRequest, 'network' | 'offline' | 'preferOffline' | 'refresh'>;
}

/** A file, standard input for `-`, or a URL, which comes through the cache. */
export async function* readDocument(
  place: string,
  { daemon, request: { network, offline, preferOffline, refresh } }: DocumentAccess,
): AsyncGenerator<Buffer> {
  if (!isHttpUrl(place)) {
    yield* readInput(place);
    return;
  }
  const request: FetchRequest = {
    url: place,
    network: withDigestsOnly(network),
    offline,
    preferOffline,
    refresh,
    metalink: false,
    deliver: 'stream',
  };
  for await (const event of daemon.successes<FetchEvent>('/v1/fetch', request)) {
    if (event.type === 'data') yield event.bytes;
  }
}

/** Files are verified against a list, so the list itself is never looked up by URL in the shared tier. */
function withDigestsOnly(network: NetworkSettings = {}): NetworkSettings {
  const variables = { ...network.shared?.variables, digestsOnly: '1' };
  return { ...network, shared: { ...network.shared, variables } };
}

/** How messages name it. */
export function documentName(place: string): string {
  return isHttpUrl(place) ? redactUrl(place) : originOf(place);
}
