/** A client that updates an index by pdiff or zchunk saves most of it. Fetching it whole would undo that. */
import { withoutCompression } from '../../formats/repository/apt.js';
import type { Index } from '../../formats/repository/format.js';
import { isRpm, rootOf } from '../../formats/repository/layout.js';
import { decompress } from '../../formats/repository/decompress.js';
import type { ListedFile } from '../../formats/repository/listing.js';
import { parseDiffIndex, patched } from '../../formats/repository/pdiff.js';
import { WHOLE } from '../../http/extents.js';
import { parseUrl } from '../../http/url.js';
import { urlUnder } from '../../protocol/repository.js';
import type { Blob } from '../store/files/blob.js';
import type { Repository } from '../store/index/repositories.js';
import { rootIndexIn } from './generations.js';
import { withPublicBlob } from './held.js';
import { readRootIndex } from './index-reader.js';
import type { RepositoryParts } from './parts.js';

type Forms = readonly ListedFile[];

/** Whether clients have fetched only parts of this package index, in any generation that is held. */
export async function isUpdatedInParts(
  parts: RepositoryParts,
  repository: Repository,
  forms: Forms,
): Promise<boolean> {
  const { store, settings, catalogue } = parts;
  const generations = await indexesByGeneration(parts, repository);
  if (!isRpm(repository.url)) {
    return generations
      .flatMap((indexes) => formsAt(indexes, diffIndexPath(forms)))
      .some((form) => catalogue.holds(form));
  }
  const zchunks = generations
    .flat()
    .flatMap(({ type, forms }) => (type === 'primary_zck' ? forms : []));
  // A client that took all of the newest had no older one, and saved nothing.
  if (zchunks[0] && catalogue.holds(zchunks[0])) return false;
  return zchunks.some(({ path }) => {
    const { key } = settings().keyOf(parseUrl(urlUnder(rootOf(repository.url), path)), []);
    return store.entries.under(key).some(({ blob }) => blob === undefined);
  });
}

/**
 * Makes an apt index from an older version and the patches that a client fetched, if all are held.
 * It asks nobody. `use` gets the result only if the root index lists it.
 */
export async function withPatchedIndex(
  parts: RepositoryParts,
  repository: Repository,
  forms: Forms,
  use: (blob: Blob) => Promise<void>,
): Promise<void> {
  const { store, catalogue } = parts;
  const [current = [], ...older] = await indexesByGeneration(parts, repository);
  const stem = withoutCompression(forms[0]?.path ?? '');
  const origin = `${stem} of ${repository.url}`;
  const leased: Blob[] = [];
  const lease = async (sha256: string | undefined): Promise<Blob | undefined> => {
    const blob = sha256 === undefined ? undefined : await store.blobs.lease(sha256);
    if (blob) leased.push(blob);
    return blob?.private ? undefined : blob;
  };
  const leaseAny = (some: Forms): Promise<Blob | undefined> =>
    lease(
      some
        .filter((form) => catalogue.holds(form))
        .map(({ digest }) => store.blobs.resolve(digest))[0],
    );

  try {
    const diffIndex = await leaseAny(formsAt(current, diffIndexPath(forms)));
    if (!diffIndex) return;
    for (const [version, hexes] of await parseDiffIndex(diffIndex.read(WHOLE), origin)) {
      if (!hexes.every((hex) => store.files.blob(hex))) continue;
      // The diff index knows a version by the digest of its text. Its own Release has those of its packed forms.
      const packed = older
        .map((indexes) => formsAt(indexes, stem))
        .find((some) => some.some(({ digest }) => digest.hex === version));
      const base = (await lease(version)) ?? (await leaseAny(packed ?? []));
      if (!base) continue;
      let text: AsyncIterable<Uint8Array> = decompress(base.read(WHOLE), origin);
      for (const hex of hexes) {
        const patch = await lease(hex);
        if (!patch) return;
        text = patched(text, patch.read(WHOLE), origin);
      }
      const { blob, alreadyHeld } = await store.add(asBuffers(text), { private: false });
      leased.push(blob);
      const isListed = forms.some(({ digest }) => digest.hex === blob.sha256);
      // The result is the base of the next patch. It replaces a base that was made here, and so has no URL.
      const obsolete = isListed ? base : blob;
      const isOwn = store.entries.withBlob(obsolete.sha256, 1).length === 0;
      if (isListed ? isOwn && base.sha256 === version : !alreadyHeld)
        store.blobs.transient.add(obsolete.sha256);
      if (isListed) await use(blob);
      return;
    }
  } finally {
    for (const blob of leased) blob.release();
  }
}

/** Whether this is a patch of that package index, or the list of its patches. */
export function isDiffOf(address: string, { place }: Repository, [form]: Forms): boolean {
  return address.startsWith(`${place}${withoutCompression(form?.path ?? '')}.diff/`);
}

function diffIndexPath([form]: Forms): string {
  return `${withoutCompression(form?.path ?? '')}.diff/Index`;
}

function formsAt(indexes: Index[], stem: string): Forms {
  return (
    indexes.find(({ forms }) => withoutCompression(forms[0]?.path ?? '') === stem)?.forms ?? []
  );
}

/** The current one first. */
async function indexesByGeneration(
  { store, generations }: RepositoryParts,
  { place, url, blob }: Repository,
): Promise<Index[][]> {
  const all: Index[][] = [];
  const earlier = generations.at(place).flatMap((one) => rootIndexIn(one)?.blob ?? []);
  for (const sha256 of new Set([blob, ...earlier])) {
    await withPublicBlob(store, sha256, async (rootIndex) => {
      all.push((await readRootIndex(rootIndex, url)).indexes);
    });
  }
  return all;
}

async function* asBuffers(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Buffer> {
  for await (const { buffer, byteOffset, length } of chunks)
    if (length > 0) yield Buffer.from(buffer, byteOffset, length);
}
