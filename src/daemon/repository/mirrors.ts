import { asSemelError, hasCode, type SemelError } from '../../errors.js';
import { plainPath } from '../../formats/repository/layout.js';
import type { HttpUrl } from '../../http/url.js';
import type { Answer, Consumer } from '../messages/answer.js';
import { withPolicy, type CacheRequest } from '../messages/request.js';
import { Statistics } from '../transfer/statistics.js';
import { SourceFailure } from '../upstream/failure.js';
import type { Hosts } from '../upstream/hosts.js';
import { waitAtMost } from './background.js';
import type { Client, RepositoryParts } from './parts.js';

/** How long a mirror that stood in for another is asked first, and a held generation keeps its signatures. */
export const STICKY_MS = 10 * 60_000;
const PROBE_EVERY_MS = 1000;
/** Enough for a nearby mirror that is back to be used at once. */
const PROBE_WAIT_MS = 250;

/** Why a mirror's answer will not do. */
export interface Miss {
  kind: 'unreachable' | 'faulty' | 'missing' | 'behind';
  failure: SemelError;
}

/**
 * The order in which mirrors are asked when each answer has to be judged: as given, but shunned hosts
 * last, as in `get`. Each is taken out of its queue, and the queues may grow meanwhile. A later queue
 * waits until those before it are empty.
 */
export function* shunnedLast<Mirror>(
  hosts: Hosts,
  originOf: (mirror: Mirror) => string,
  ...queues: Mirror[][]
): Generator<Mirror> {
  for (;;) {
    const queue = queues.find(({ length }) => length > 0);
    if (!queue) return;
    const best = queue.findIndex((mirror) => !hosts.of(originOf(mirror)).isShunned);
    yield* queue.splice(Math.max(best, 0), 1);
  }
}

/**
 * For a file of which a copy is held: gives each mirror only a few seconds to start answering. If none
 * will do, it returns the most telling reason. Only a mount stands in for mirrors that answer with an
 * error; the forward proxy passes their answers on.
 */
export async function askMirrors<T>(
  parts: RepositoryParts,
  client: Client,
  consume: Consumer<T>,
  isBehind?: (answer: Answer) => Promise<boolean>,
): Promise<{ result: T } | Miss> {
  const { hosts, catalogue } = parts;
  const { request, target, get } = client;
  const waiting = [...request.sources];
  const misses: Miss[] = [];

  const judge = async (url: HttpUrl, answer: Answer): Promise<Miss | undefined> => {
    if (answer.kind !== 'stored' && answer.kind !== 'relayed') return undefined;
    if (answer.kind === 'stored' && answer.basis === 'stale')
      return miss('unreachable', url, 'it failed to answer');
    const { status } = answer.head;
    if (!target.isMounted || status === 412 || status === 416) return undefined;
    if (status >= 500 || status === 429) return miss('faulty', url, `it answered ${status}`);
    if (status < 400)
      return (await isBehind?.(answer))
        ? miss('behind', url, 'it has an older version')
        : undefined;
    const allLackIt = waiting.length === 0 && misses.every(({ kind }) => kind === 'missing');
    if (allLackIt || (status === 404 && catalogue.isOptional(target.address))) return undefined;
    return miss('missing', url, `it answered ${status}`);
  };

  const ask = async (url: HttpUrl): Promise<{ result: T } | Miss> => {
    const givingUp = new AbortController();
    const endWatch = hosts.of(url.origin).watch(() => givingUp.abort());
    const signal = AbortSignal.any([request.signal, givingUp.signal]);
    try {
      return await get({ ...request, url, sources: [url], signal }, async (answer) => {
        endWatch(true);
        return (await judge(url, answer)) ?? { result: await consume(answer) };
      });
    } catch (error) {
      if (request.signal.aborted || request.hasSent?.()) throw error;
      if (givingUp.signal.aborted) return silence(url);
      const failure = asSemelError(error);
      if (hasCode(failure, 'network', 'timeout')) return { kind: 'unreachable', failure };
      if (!target.isMounted || !(error instanceof SourceFailure)) throw error;
      return { kind: 'faulty', failure };
    } finally {
      endWatch(false);
    }
  };

  const isSilent = ({ origin }: HttpUrl): boolean => hosts.of(origin).isSilent;
  await probe(parts, client, waiting.filter(isSilent));
  for (const url of shunnedLast(hosts, ({ origin }) => origin, waiting)) {
    const wasSilent = isSilent(url);
    const outcome = wasSilent ? silence(url) : await ask(url);
    if ('result' in outcome) return outcome;
    misses.push(outcome);
    // The rest are tried side by side, so that many silent mirrors cost no more than two.
    if (!wasSilent && isSilent(url)) await probe(parts, client, waiting);
  }
  const telling =
    misses.find(({ kind }) => kind === 'behind') ?? misses.find(({ kind }) => kind !== 'missing');
  if (!telling) throw new Error('a request has no source');
  return telling;
}

/**
 * Asks in the background whether these mirrors answer, and waits only a moment to hear. A host's first
 * probe waits as long as any request, to hear one that is slow. Later probes give up sooner, and notice a host that is back.
 */
async function probe(
  { hosts, background }: RepositoryParts,
  { request, get }: Client,
  mirrors: readonly HttpUrl[],
): Promise<void> {
  const ask = async (url: HttpUrl): Promise<void> => {
    const host = hosts.of(url.origin);
    if (performance.now() - host.probes.startedAt <= PROBE_EVERY_MS) return;
    host.probes.startedAt = performance.now();
    const isFirst = host.probes.open++ === 0;
    const givingUp = new AbortController();
    const signal = AbortSignal.any([background.signal, givingUp.signal]);
    const endWatch = host.watch(() => isFirst || givingUp.abort());
    const policy = { headOnly: true, passThrough: true, redirects: 'return' } as const;
    const head = withPolicy(sideRequest(request, [url], signal), policy);
    const isHeard = await get(head, () => Promise.resolve(true)).catch(
      (error: unknown) => !signal.aborted && !hasCode(error, 'timeout'),
    );
    host.probes.open -= 1;
    endWatch(isHeard);
  };
  const probes = mirrors.map((url) => background.run('probe', () => ask(url)));
  await waitAtMost(PROBE_WAIT_MS, probes, request.signal);
}

/** A request of our own, made for a client and with only that client's rights. */
export function sideRequest(
  { requester, policy }: CacheRequest,
  sources: readonly HttpUrl[],
  signal: AbortSignal,
): CacheRequest {
  return {
    url: sources[0],
    sources,
    requester,
    policy: {
      ...policy,
      redirects: 'follow',
      mirrorLists: 'ignore',
      refresh: false,
      headOnly: false,
      verify: false,
      passThrough: false,
      background: false,
    },
    statistics: new Statistics(),
    signal,
  };
}

/** apt asks a flat repository for `./InRelease`, which must find the copy that was prefetched. */
export function plainUrl({ origin, target }: HttpUrl): string {
  return origin + plainPath(target);
}

function silence(url: HttpUrl): Miss {
  return miss('unreachable', url, 'it does not answer');
}

function miss(kind: Miss['kind'], url: HttpUrl, problem: string): Miss {
  const hint = 'Try again later, or add another mirror.';
  return { kind, failure: new SourceFailure('network', url, problem, { hint }) };
}
