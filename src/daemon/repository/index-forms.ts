import { baseOf, isLoneIndex, pathByHash } from '../../formats/repository/layout.js';
import { locationOf, type ListedFile } from '../../formats/repository/listing.js';
import type { RepositoryFile } from '../../protocol/repository.js';

/** The path of an index from the root. The one in its root index may be from another directory. */
export function pathOfIndex(root: string, rootIndex: string, form: ListedFile): string {
  return (isLoneIndex(rootIndex) ? rootIndex : baseOf(rootIndex) + form.path).slice(root.length);
}

/** One form of an index, at each place where it may be, in the order in which apt tries them. */
export function placesOf(
  root: string,
  rootIndex: string,
  byHash: boolean,
  form: ListedFile,
): RepositoryFile[] {
  const path = pathOfIndex(root, rootIndex, form);
  const digests = [form.digest, ...(form.otherDigests ?? [])];
  const file = { path, kind: 'index', digests, size: form.size } as const;
  if (!byHash) return [{ ...file, location: form.base && locationOf(form) }];
  const aliases = digests.map((digest) => pathByHash(path, digest));
  return [
    { ...file, aliases, location: aliases[0] },
    { ...file, aliases },
  ];
}
