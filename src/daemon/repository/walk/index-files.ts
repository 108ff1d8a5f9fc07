import { baseOf, isLoneIndex, pathByHash } from '../../../formats/repository/layout.js';
import type { ListedFile } from '../../../formats/repository/listing.js';
import { locationOf } from '../../../formats/repository/root-index.js';
import type { RepositoryFile } from '../../../protocol/repository.js';
import type { Start } from './walk-start.js';

/** From the root, as a path in the root index is not. */
export function pathOfIndex({ root, generation }: Start, form: ListedFile): string {
  const url = root + generation.path;
  return isLoneIndex(url) ? generation.path : baseOf(url).slice(root.length) + form.path;
}

/** One form of an index, at each place where it may be. */
export function placesOf(start: Start, form: ListedFile): RepositoryFile[] {
  const path = pathOfIndex(start, form);
  const digests = [form.digest, ...(form.otherDigests ?? [])];
  const file = { path, kind: 'index', digests, size: form.size } as const;
  if (!start.index.acquireByHash) return [{ ...file, location: form.base && locationOf(form) }];
  const aliases = digests.map((digest) => pathByHash(path, digest));
  return [
    { ...file, aliases, location: aliases[0] },
    { ...file, aliases },
  ];
}
