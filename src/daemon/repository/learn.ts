import { setImmediate as nextTurn } from 'node:timers/promises';
import { isMetalinkType } from '../../formats/metalink/media-type.js';
import { parseMetalink } from '../../formats/metalink/parse.js';
import type { RootIndex } from '../../formats/repository/format.js';
import { formatOf } from '../../formats/repository/formats.js';
import {
  addressOf,
  isLoneIndex,
  isRpm,
  placeOf,
  plainPath,
  rootOf,
} from '../../formats/repository/layout.js';
import type { ListedFile } from '../../formats/repository/listing.js';
import { fieldValue } from '../../http/fields.js';
import { isPayload } from '../../http/statuses.js';
import { parseUrl, redactUrl, type HttpUrl } from '../../http/url.js';
import type { Answer, Stored } from '../messages/answer.js';
import type { CacheRequest } from '../messages/request.js';
import type { Blob } from '../store/files/blob.js';
import type { Generation, HeldFile } from '../store/index/generations.js';
import { digestName } from '../store/index/names.js';
import { listingNames, type Repository } from '../store/index/repositories.js';
import { METALINK_TOPIC, packageTopic, rootIndexTopic } from './background.js';
import { completedSince } from './completeness.js';
import { isDiffOf, withPatchedIndex } from './diffs.js';
import { nameOfGeneration, type Arrival } from './generations.js';
import { withPublicBlob } from './held.js';
import { awaitedIndexes, batchesOf, readIndex, readRootIndex } from './index-reader.js';
import { canonical, type Target } from './mounts.js';
import type { RepositoryParts } from './parts.js';
import { dateOf } from './staleness.js';

const MAX_METALINK_BYTES = 1024 * 1024;
const MAX_CANDIDATES_PER_ROOT = 32;
const PACKAGE_INDEX = /\/(Packages|Sources)(\.\w+)?$|\.diff\/|\/by-hash\/|\/repodata\//;

/** Starts learning from an answer before its client gets it, so that the next request can wait for the result. */
export function observe(
  parts: RepositoryParts,
  request: CacheRequest,
  target: Target | undefined,
  answer: Answer,
): void {
  if (request.policy.offline || target?.address.role === 'package') return;
  if (!target) {
    observeMetalink(parts, request, answer);
    return;
  }
  const { url, address } = target;
  if (address.role === 'metadata') {
    if (!PACKAGE_INDEX.test(address.text) || !isWhole(request, answer)) return;
    const owner = parts.catalogue.ownerOf(address);
    const diffed = owner?.indexes.find((forms) => isDiffOf(address.text, owner, forms));
    if (owner && !isLoneIndex(owner.url))
      learnLater(parts, packageTopic(owner.root), answer, (blob) =>
        diffed ? learnFromDiffs(parts, owner, diffed) : learnPackages(parts, owner, blob),
      );
    else if (isLoneIndex(address.text)) learnIfOwn(parts, target, answer);
    return;
  }
  if (answer.kind === 'stored' && answer.basis === 'stale') return;
  if (isWhole(request, answer) && learnIfOwn(parts, target, answer)) {
    dropCandidate(parts, url);
  } else if (address.role === 'root-index' && 'head' in answer) {
    // A 304, a redirect or a range: the client has a root index that we have not seen.
    if (answer.head.status < 400 && !request.expectation?.claims.length) addCandidate(parts, url);
  }
}

/** Whether the whole file is held or on its way. */
export function isWhole({ ranges, policy }: CacheRequest, answer: Answer): answer is Stored {
  if (answer.kind !== 'stored' || !isPayload(answer.head)) return false;
  return answer.body.blob !== undefined || !(ranges ?? policy.headOnly);
}

/** A root index or a signature counts only if its own server sent it. Returns whether it did. */
function learnIfOwn(parts: RepositoryParts, target: Target, answer: Stored): boolean {
  const { authoritativeSource: sender, head } = answer;
  if (!sender || plainPath(canonical(parts.settings(), sender).href) !== plainPath(target.url.href))
    return false;
  learnLater(parts, rootIndexTopic(rootOf(target.address.text)), answer, (blob) =>
    learnSigned(parts, target, blob, { sender, head }),
  );
  return true;
}

/** dnf may take a package from any mirror of its metalink. Each is asked for its own repomd.xml before it is believed. */
function observeMetalink(parts: RepositoryParts, request: CacheRequest, answer: Answer): void {
  const { url } = request;
  if (!url || !isWhole(request, answer) || (answer.body.size ?? 0) > MAX_METALINK_BYTES) return;
  const type = fieldValue(answer.head.fields, 'content-type');
  if (!isMetalinkType(type) && !url.target.includes('metalink')) return;
  learnLater(parts, METALINK_TOPIC, answer, async (blob) => {
    const bytes = blob.read({ start: 0, end: MAX_METALINK_BYTES });
    const files = await parseMetalink(bytes, redactUrl(url.href)).catch(() => []);
    for (const { url: mirror } of files.flatMap(({ mirrors }) => mirrors)) {
      if (isRpm(mirror)) addCandidate(parts, canonical(parts.settings(), parseUrl(mirror)));
    }
  });
}

/** Runs `learn` in the background, once the body is whole. */
function learnLater(
  { store, background }: RepositoryParts,
  topic: string,
  { body }: Stored,
  learn: (blob: Blob) => Promise<void>,
): void {
  void background.run(topic, async () =>
    withPublicBlob(store, (body.blob ?? (await body.whole())).sha256, learn),
  );
}

function addCandidate({ candidates }: RepositoryParts, rootIndex: HttpUrl): void {
  const { text } = addressOf(rootIndex);
  const atRoot = candidates.get(rootOf(text)) ?? new Map<string, HttpUrl>();
  if (atRoot.size < MAX_CANDIDATES_PER_ROOT) atRoot.set(text, rootIndex);
  candidates.set(rootOf(text), atRoot);
}

export function dropCandidate({ candidates }: RepositoryParts, rootIndex: HttpUrl): void {
  const { text } = addressOf(rootIndex);
  candidates.peek(rootOf(text))?.delete(text);
}

/** Records a root index or its signature. `arrival` is unset if the response may not be stored. */
export async function learnSigned(
  parts: RepositoryParts,
  { url, address }: Target,
  blob: Blob,
  arrival?: Arrival,
): Promise<void> {
  const { generations } = parts;
  const place = placeOf(address.text);
  const file = arrival && { url: url.href, blob: blob.sha256, head: arrival.head };
  if (address.role === 'signature') {
    if (file) generations.pair(place, file, arrival.sender);
    return;
  }
  let generation: Pick<Generation, 'name' | 'date'> | undefined = generations.containing(
    place,
    blob.sha256,
  );
  let index: RootIndex | undefined;
  if (!generation) {
    index = await readRootIndex(blob, url.href).catch((error: unknown) => {
      // A corrupt root index still ends the claims of the one before it.
      forget(parts, place);
      throw error;
    });
    generation = { name: nameOfGeneration(index), date: dateOf(url, index, arrival?.head) };
  }
  const { name, date } = generation;
  if (!generations.isBehind(url, date)) await makeCurrent(parts, url, blob, index);
  if (file) generations.addRootIndex({ place, name, date }, file, arrival.sender);
}

/** Makes a held root index the current one again, since claims must match what clients are given. */
export function reinstate(parts: RepositoryParts, { url, blob }: HeldFile): Promise<void> {
  return withPublicBlob(parts.store, blob, (leased) => makeCurrent(parts, parseUrl(url), leased));
}

async function makeCurrent(
  parts: RepositoryParts,
  url: HttpUrl,
  blob: Blob,
  parsed?: RootIndex,
): Promise<void> {
  const { store, catalogue, generations, background } = parts;
  const { text } = addressOf(url);
  const [place, root] = [placeOf(text), rootOf(text)];
  const before = catalogue.at(place);
  if (before?.blob === blob.sha256) {
    catalogue.table.noteChecked(before, store.now());
    return;
  }
  const index = parsed ?? (await readRootIndex(blob, url.href));
  if (before) {
    // Both need the listings of the old root index, which are deleted once it is replaced.
    const completed = await completedSince(parts, place);
    if (completed) generations.notePrefetch(completed, true);
    await catalogue.keepWithdrawn(before, index, background.signal);
  }
  const repository = catalogue.save({ place, root, url: url.href, blob: blob.sha256 }, index);
  deleteUnused(parts);
  if (!isLoneIndex(text)) return;
  // Only reading it shows whether a file called NAME.db is a repository's.
  await learnPackages(parts, repository, blob).catch((error: unknown) => {
    if (!background.signal.aborted) forget(parts, place);
    throw error;
  });
}

/** Does nothing unless the blob is one of the repository's package indexes, and new to us. */
export async function learnPackages(
  { store, catalogue, background, triedAt }: RepositoryParts,
  repository: Repository,
  blob: Blob,
): Promise<void> {
  const { listings } = catalogue;
  const { url } = repository;
  const { signal } = background;
  for (const forms of repository.indexes) {
    for (const form of forms.filter(({ size = blob.size }) => size === blob.size)) {
      if (!(await store.blobs.hasDigest(blob, form.digest))) continue;
      if (catalogue.listingOf(forms)) return;
      const detail = awaitedIndexes.get(form.digest.hex) ?? 'rows';
      return background.enqueue(async () => {
        if (catalogue.listingOf(forms)) return;
        triedAt.set(keyOfIndex(repository, forms), store.now());
        const job = { origin: `${form.path} of ${url}`, format: formatOf(url).name, detail };
        const index = await readIndex(blob, job, signal);
        const unpacked = sha256Name(index.sha256);
        const twin = listings.named([unpacked]);
        const listing = twin ?? listings.create();
        if (!twin)
          for await (const rows of batchesOf(index.rows, signal)) listings.add(listing, rows);
        // Only digests that we computed name a listing. Else a root index could attach its own packages to another's index.
        listings.name(listing, [digestName(form.digest), sha256Name(blob.sha256), unpacked]);
        triedAt.delete(keyOfIndex(repository, forms));
      });
    }
  }
}

/** Does nothing until the last patch that is needed has arrived. */
export async function learnFromDiffs(
  parts: RepositoryParts,
  repository: Repository,
  forms: readonly ListedFile[],
): Promise<void> {
  if (parts.catalogue.listingOf(forms)) return;
  await withPatchedIndex(parts, repository, forms, (blob) =>
    learnPackages(parts, repository, blob),
  );
}

export function keyOfIndex({ place }: Repository, forms: readonly ListedFile[]): string {
  return [place, ...listingNames(forms)].join(' ');
}

function sha256Name(hex: string): string {
  return digestName({ algorithm: 'sha-256', hex });
}

export function forget(parts: RepositoryParts, place: string): void {
  const repository = parts.catalogue.at(place);
  if (!repository) return;
  parts.catalogue.table.forget(repository);
  deleteUnused(parts);
}

/** Deletes the repositories that nobody has used for long, and the listings that none refers to. */
export function deleteUnused({ store, background, catalogue }: RepositoryParts): void {
  const { table, listings } = catalogue;
  void background.run('collection', () =>
    background.enqueue(async () => {
      table.forgetUnused(store.now() - store.settings().inactive);
      for (const listing of listings.retireUnused()) {
        while (listings.shrink(listing)) await nextTurn(undefined, { signal: background.signal });
      }
    }),
  );
}
