import { SemelError } from '../../errors.js';
import { directoryOf, isLoneIndex, placeOf, rootOf } from '../../formats/repository/layout.js';
import { mayServeStaleOnError } from '../../http/freshness.js';
import { parseUrl, redactUrl, type HttpUrl } from '../../http/url.js';
import type { Answer, Consumer } from '../messages/answer.js';
import { waitAtMost, rootIndexTopic } from './background.js';
import { lastComplete } from './completeness.js';
import { fileIn, isRootIndex, rootIndexIn } from './generations.js';
import { serveHeld } from './held.js';
import { readRootIndex } from './index-reader.js';
import { isWhole, reinstate } from './learn.js';
import { askMirrors, plainUrl, STICKY_MS, type Miss } from './mirrors.js';
import type { Target } from './mounts.js';
import type { Client, RepositoryParts } from './parts.js';
import { ROOT_INDEX_WAIT_MS } from './refresh.js';
import { dateOf } from './staleness.js';

/**
 * Serves a root index or its signature: from a mirror that is up to date, or else from a held
 * generation. Mirrors are updated at different times, so both must come from the same one.
 */
export async function serveSigned<T>(
  parts: RepositoryParts,
  asked: Client,
  consume: Consumer<T>,
): Promise<T> {
  const { store, senders } = parts;
  const { target, get } = asked;
  const isSignature = target.address.role === 'signature';
  const place = placeOf(target.address.text);
  const noting: Consumer<T> = (answer) => {
    const mirror = !isSignature && senderOf(answer, target.url);
    const directory = mirror && directoryOf(plainUrl(mirror));
    if (directory && senders.get(place)?.directory !== directory)
      senders.set(place, { directory, since: store.now() });
    return consume(answer);
  };
  if (!asked.request.policy.standsInForMirrors) return get(asked.request, noting);

  const last = senders.get(place);
  const isRecent = last !== undefined && store.now() - last.since < STICKY_MS;
  let { sources } = asked.request;
  if (target.isMounted) {
    sources = sources.map((url) => parseUrl(plainUrl(url)));
    const sender = sources.find(({ href }) => directoryOf(href) === last?.directory);
    if (sender && isSignature) sources = [sender];
    else if (sender && isRecent) sources = [...new Set([sender, ...sources])];
  }
  // A generation is served to every client alike, so it is fetched without a content coding.
  const request = { ...asked.request, url: sources[0], sources, codings: undefined };
  const client = { ...asked, request };
  if (!isSignature) await rootIndexesLearnt(parts, client);
  if (!mayServeStale(parts, client)) return get(request, noting);

  if (isSignature && isRecent && last.directory === undefined) {
    const problem = `${redactUrl(target.url.href)} belongs to a root index that came from the cache`;
    const failure = new SemelError('network', problem, { hint: 'Fetch the root index again.' });
    return serveGeneration(parts, client, { kind: 'unreachable', failure }, consume);
  }
  const outcome = await askMirrors(parts, client, noting, (answer) =>
    isBehind(parts, client, answer),
  );
  return 'result' in outcome ? outcome.result : serveGeneration(parts, client, outcome, consume);
}

/** Offline, serves the last response, or that of an earlier generation if the last is incomplete. */
export async function serveSignedOffline<T>(
  parts: RepositoryParts,
  client: Client,
  consume: Consumer<T>,
): Promise<T> {
  const { request, target, get } = client;
  await rootIndexesLearnt(parts, client);
  const place = placeOf(target.address.text);
  const all = parts.generations.at(place);
  const generation = await lastComplete(parts, place);
  const root = generation && rootIndexIn(generation);
  if (!root || all.length === 1) return get(request, consume);
  const file = fileIn(generation, target.url.href);
  await reinstate(parts, file && isRootIndex(file) ? file : root);
  if (generation.name === all[0]?.name) return get(request, consume);
  if (!file) {
    const problem = `${redactUrl(target.url.href)} is not in the last complete generation`;
    throw new SemelError('not-cached', problem, { hint: 'Prefetch the repository again.' });
  }
  const reason = 'the last complete generation stands in for a later one that is incomplete';
  return serveHeld(client, file, reason, consume);
}

/** Whether a mirror has sent this signature. If so, a 404 would say that the repository is unsigned. */
export function isKnownSignature(
  { generations }: RepositoryParts,
  { url, address }: Target,
): boolean {
  if (address.role !== 'signature') return false;
  return generations.at(placeOf(address.text)).some((each) => fileIn(each, url.href));
}

/** Answers from a held generation. A signature comes from the one whose root index clients got last. */
async function serveGeneration<T>(
  parts: RepositoryParts,
  client: Client,
  { kind, failure }: Miss,
  consume: Consumer<T>,
): Promise<T> {
  const { store, catalogue, generations, senders } = parts;
  const { url, address } = client.target;
  const place = placeOf(address.text);
  await rootIndexesLearnt(parts, client);
  let generation;
  if (address.role === 'signature')
    generation = generations.containing(place, catalogue.at(place)?.blob ?? '');
  else generation = kind === 'behind' ? generations.at(place)[0] : await lastComplete(parts, place);
  const file = generation && fileIn(generation, url.href);
  const root = generation && rootIndexIn(generation);
  if (root && address.role === 'root-index') {
    await reinstate(parts, file ?? root);
    senders.set(place, { since: store.now() });
  }
  if (!file) throw failure;
  const which = kind === 'behind' ? 'the newest' : 'the last complete';
  const reason = `${which} generation stands in, because of ${failure.message}`;
  return serveHeld(client, file, reason, consume);
}

/** A mount stands in for its mirrors, and dnf sends no-cache with every request. The forward proxy follows RFC 9111. */
function mayServeStale(
  { store, generations }: RepositoryParts,
  { request: { requester, policy }, target: { url, address, isMounted } }: Client,
): boolean {
  if (!policy.servesStale) return false;
  const [newest] = generations.at(placeOf(address.text));
  if (!newest || isMounted) return newest !== undefined;
  const stored = fileIn(newest, url.href)?.head ?? rootIndexIn(newest)?.head;
  const conditions = {
    request: requester.fieldsFor(url),
    now: store.now(),
    isShared: policy.isShared,
  };
  return !!stored && mayServeStaleOnError({ ...conditions, stored, failure: 'unreachable' });
}

async function isBehind(
  { generations }: RepositoryParts,
  { request, target: { url, address } }: Client,
  answer: Answer,
): Promise<boolean> {
  if (address.role !== 'root-index' || answer.kind !== 'stored') return false;
  const { body, head } = answer;
  const known = body.blob && generations.containing(placeOf(address.text), body.blob.sha256);
  if (known) return generations.isBehind(url, known.date);
  // A database is large, so it is judged by its head and sent as it arrives.
  const blob = !isLoneIndex(url.href) && isWhole(request, answer) && (await body.whole());
  const index = blob ? await readRootIndex(blob, url.href).catch(() => undefined) : undefined;
  return generations.isBehind(url, dateOf(url, index, head));
}

function rootIndexesLearnt(
  { background }: RepositoryParts,
  { request, target }: Client,
): Promise<void> {
  const work = background.on([rootIndexTopic(rootOf(target.address.text))], ROOT_INDEX_WAIT_MS);
  return waitAtMost(ROOT_INDEX_WAIT_MS, work, request.signal);
}

/** The mirror that has just sent or confirmed this answer, if any. */
function senderOf(answer: Answer, asked: HttpUrl): HttpUrl | undefined {
  if ((answer.kind !== 'stored' && answer.kind !== 'relayed') || answer.head.status >= 400)
    return undefined;
  if (answer.kind === 'relayed') return asked;
  return answer.basis === 'stale' ? undefined : answer.authoritativeSource;
}
