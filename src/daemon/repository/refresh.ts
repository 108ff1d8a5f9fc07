import {
  addressOf,
  directoriesAbove,
  directoryOf,
  placeOf,
  rootOf,
  type Address,
} from '../../formats/repository/layout.js';
import {
  likelyIndexes,
  rootIndexesAbove,
  rootIndexesBehind,
} from '../../formats/repository/likely-indexes.js';
import type { ListedFile } from '../../formats/repository/listing.js';
import { fieldValue } from '../../http/fields.js';
import { parseUrl, percentDecode, type HttpUrl } from '../../http/url.js';
import { urlUnder } from '../../protocol/repository.js';
import type { CacheRequest } from '../messages/request.js';
import type { Blob } from '../store/files/blob.js';
import type { Repository } from '../store/index/repositories.js';
import { statusFailure } from '../upstream/failure.js';
import {
  waitAtMost,
  checkTopic,
  METALINK_TOPIC,
  packageTopic,
  rootIndexTopic,
} from './background.js';
import type { Finding } from './catalogue.js';
import { isUpdatedInParts } from './diffs.js';
import type { Arrival } from './generations.js';
import { placesOf } from './index-forms.js';
import {
  dropCandidate,
  forget,
  keyOfIndex,
  learnFromDiffs,
  learnPackages,
  learnSigned,
} from './learn.js';
import { plainUrl, sideRequest, STICKY_MS } from './mirrors.js';
import { isMissing } from './missing.js';
import { mirrorsOf, targetOf } from './mounts.js';
import type { Client, RepositoryParts } from './parts.js';

/** A root index that was confirmed longer ago is revalidated before its claims about packages are used. */
const TRUSTED_FOR_MS = 5 * 60_000;
/** An index that was missing or corrupt is not tried again sooner. */
const TRY_AGAIN_MS = 5 * 60_000;
/** Together they stay below the 30 s after which dnf gives up on a silent mirror. */
export const ROOT_INDEX_WAIT_MS = 4000;
const PACKAGE_INDEX_WAIT_MS = 15_000;
/** Of the suites under one root, and of the indexes of one suite, for one request. */
const MAX_FETCHED = 16;

/**
 * Fetches the indexes that a client did not, and waits a bounded time for the claim about its URL.
 * With `isInDoubt`, after a no-cache or a mismatch, it revalidates even recent root indexes. Offline,
 * only held indexes are read. Returns the places whose root indexes a mirror has just confirmed.
 */
export async function refreshClaims(
  parts: RepositoryParts,
  client: Client,
  isInDoubt: boolean,
): Promise<string[]> {
  const { address } = client.target;
  const { offline, preferOffline } = client.request.policy;
  const confirmed =
    offline || preferOffline ? [] : await refreshRootIndexes(parts, client, isInDoubt);
  if (address.role === 'package') await refreshPackageIndexes(parts, client, isInDoubt);
  return confirmed;
}

/**
 * Whether this is a listed index that is not named by its digest. Such a name passes to other bytes at
 * each update, and the client may have a newer root index than ours, or none.
 */
export function isChangingIndex(address: Address, found: Finding | undefined): boolean {
  return (
    address.role === 'metadata' && found !== undefined && !address.text.includes(found.digest.hex)
  );
}

async function refreshRootIndexes(
  parts: RepositoryParts,
  client: Client,
  isInDoubt: boolean,
): Promise<string[]> {
  const { store, catalogue, background, candidates, guessed } = parts;
  const { address } = client.target;
  const roots = directoriesAbove(address.text);
  const deadline = performance.now() + ROOT_INDEX_WAIT_MS;
  const waitFor = (work: Promise<void>[]): Promise<void> =>
    waitAtMost(deadline - performance.now(), work, client.request.signal);
  const topics = [METALINK_TOPIC, ...roots.map(rootIndexTopic), ...roots.map(checkTopic)];
  await waitFor(background.on(topics, ROOT_INDEX_WAIT_MS));

  const named = roots.flatMap((root) => [...(candidates.peek(root)?.values() ?? [])]);
  const known =
    address.role === 'metadata'
      ? [catalogue.ownerOf(address) ?? []].flat()
      : catalogue.speakingFor(address);
  const isAlwaysDue =
    isInDoubt || (address.role === 'metadata' && isChangingIndex(address, catalogue.find(address)));
  const due = known.filter(
    ({ checkedAt }) => isAlwaysDue || store.now() - checkedAt > TRUSTED_FOR_MS,
  );
  const guesses = guessRootIndexes(parts, client).filter((href) => !guessed.has(href));
  for (const href of guesses) guessed.set(href, true);
  const all = new Set([...named.map(({ href }) => href), ...due.map(({ url }) => url), ...guesses]);
  const chosen = [...all].slice(0, MAX_FETCHED).map(parseUrl);
  for (const url of chosen) dropCandidate(parts, url);
  const confirmed: string[] = [];
  await waitFor(chosen.map((url) => fetchRootIndex(parts, client, url, confirmed)));
  return confirmed;
}

/** The root indexes that a request's URL suggests, for a client that got its indexes without the proxy. */
function guessRootIndexes({ catalogue }: RepositoryParts, { request, target }: Client): string[] {
  const { address, url } = target;
  if (address.role !== 'package')
    return catalogue.ownerOf(address) ? [] : rootIndexesBehind(url.href);
  if (catalogue.find(address)) return [];
  const known = catalogue.speakingFor(address).map(({ place }) => place);
  const mirrored = catalogue.rootIndexesIfMirror(url);
  if (mirrored.length > 0 || known.length > 0)
    return mirrored.filter((href) => !known.includes(placeOf(addressOf(parseUrl(href)).text)));
  const userAgent = fieldValue(request.requester.fieldsFor(url), 'user-agent');
  return rootIndexesAbove(url.href, userAgent ?? '');
}

async function refreshPackageIndexes(
  parts: RepositoryParts,
  client: Client,
  isInDoubt: boolean,
): Promise<void> {
  const { catalogue, background } = parts;
  const { address } = client.target;
  const repositories = catalogue.speakingFor(address).slice(0, MAX_FETCHED);
  const isSettled = (): boolean => !isInDoubt && catalogue.find(address) !== undefined;
  if (repositories.length === 0 || isSettled()) return;
  const topics = repositories.map(({ root }) => packageTopic(root));
  const learning = background.run('update', async () => {
    for (const repository of repositories) {
      for (const forms of likelyIndexes(repository.indexes, address.text).slice(0, MAX_FETCHED)) {
        while (background.on(topics).length > 0 && !isSettled())
          await Promise.race(background.on(topics));
        if (isSettled() || background.signal.aborted) return;
        await fetchPackageIndex(parts, client, repository, forms);
      }
    }
  });
  await waitAtMost(PACKAGE_INDEX_WAIT_MS, [learning], client.request.signal);
}

/** Adds its place to `confirmed` if a mirror answers for it. */
async function fetchRootIndex(
  parts: RepositoryParts,
  client: Client,
  url: HttpUrl,
  confirmed: string[],
): Promise<void> {
  const { store, catalogue, background } = parts;
  const target = targetOf(parts.settings(), url);
  if (!target) return;
  const place = placeOf(target.address.text);
  await background.run(checkTopic(rootOf(target.address.text)), async () => {
    const known = catalogue.at(place);
    const isKnown = known?.url === url.href;
    // Even a failed check counts, or every request would wait for a mirror that is down.
    if (isKnown) catalogue.table.noteChecked(known, store.now());
    const sources = clientsMirrorsFirst(parts, client, url, place);
    const exists = await fetchIndex(parts, client, { url, sources }, async (blob, arrival) => {
      await learnSigned(parts, target, blob, arrival);
      confirmed.push(place);
    });
    if (isKnown && !exists) forget(parts, place);
  });
}

/**
 * The mirrors of a mount are updated at different times, so first comes the one whose root index the
 * client would get. Those that have gone silent are left out.
 */
function clientsMirrorsFirst(
  { store, hosts, settings, senders }: RepositoryParts,
  { request }: Client,
  rootIndex: HttpUrl,
  place: string,
): HttpUrl[] {
  const all = mirrorsOf(settings(), rootIndex);
  const own = all.filter(({ origin }) => request.sources.some((url) => url.origin === origin));
  const { directory, since = -Infinity } = senders.get(place) ?? {};
  const sender = own.filter(
    (url) => store.now() - since < STICKY_MS && directoryOf(plainUrl(url)) === directory,
  );
  const ordered = [...new Set([...sender, ...own, ...all])];
  const answering = ordered.filter(({ origin }) => !hosts.of(origin).isSilent);
  return answering.length > 0 ? answering : ordered;
}

/** Tries its forms in turn, those that are held first, since a Release lists some that no mirror has. */
async function fetchPackageIndex(
  parts: RepositoryParts,
  client: Client,
  repository: Repository,
  forms: readonly ListedFile[],
): Promise<void> {
  const { store, catalogue, background, triedAt } = parts;
  const key = keyOfIndex(repository, forms);
  const isRecent = store.now() - (triedAt.get(key) ?? -Infinity) < TRY_AGAIN_MS;
  if (isRecent || catalogue.listingOf(forms)) return;
  triedAt.set(key, store.now());
  const root = rootOf(repository.url);
  const rootIndex = root + percentDecode(repository.url.slice(root.length));
  const learn = (blob: Blob): Promise<void> => learnPackages(parts, repository, blob);
  await background.run(packageTopic(repository.root), async () => {
    const held = forms.filter((one) => catalogue.holds(one));
    if (held.length === 0 && (await isUpdatedInParts(parts, repository, forms)))
      return learnFromDiffs(parts, repository, forms);
    for (const form of new Set([...held, ...forms])) {
      const claims = [{ ...form.digest, author: 'repository' as const }];
      for (const { path, location = path } of placesOf(root, rootIndex, repository.byHash, form)) {
        const url = parseUrl(urlUnder(root, location));
        const sources = mirrorsOf(parts.settings(), url);
        const expectation = { claims, size: form.size };
        if (await fetchIndex(parts, client, { url, sources, expectation }, learn)) return;
      }
    }
  });
}

/** Returns false if the mirrors lack it. A stale copy says nothing new, and so is not learnt from. */
async function fetchIndex(
  { store, background }: RepositoryParts,
  { request, get }: Client,
  { url, sources, expectation }: { url: HttpUrl } & Pick<CacheRequest, 'sources' | 'expectation'>,
  learn: (blob: Blob, arrival?: Arrival) => Promise<void>,
): Promise<boolean> {
  const own = sideRequest(request, sources.length > 0 ? sources : [url], background.signal);
  let blob: Blob | undefined;
  try {
    const arrival = await get({ ...own, expectation }, async (answer) => {
      if (answer.kind !== 'stored' && answer.kind !== 'relayed') return undefined;
      const { head } = answer;
      if (head.status !== 200) throw statusFailure(url, head, store.now());
      if (answer.kind === 'relayed') {
        // An index that may not be stored is kept only until it has been read.
        const added = await store.add(answer.chunks, { private: false });
        blob = added.blob;
        if (!added.alreadyHeld) store.blobs.transient.add(blob.sha256);
        return undefined;
      }
      if (answer.basis === 'stale') return undefined;
      blob = await store.blobs.lease((await answer.body.whole()).sha256);
      return (
        answer.authoritativeSource && { sender: answer.authoritativeSource, head: answer.head }
      );
    });
    if (blob && !blob.private) await learn(blob, arrival);
    return true;
  } catch (error) {
    if (isMissing(error)) return false;
    throw error;
  } finally {
    blob?.release();
  }
}
