import { createHash } from 'node:crypto';
import { isStrong } from '../../../formats/digest.js';
import { formatOf } from '../../../formats/repository/formats.js';
import { isLoneIndex } from '../../../formats/repository/layout.js';
import type { ListedFile } from '../../../formats/repository/listing.js';
import type { RootIndex } from '../../../formats/repository/format.js';
import { locationOf } from '../../../formats/repository/root-index.js';
import { listedRow } from '../../store/index/listings.js';
import type { Repository } from '../../store/index/repositories.js';
import type { Store } from '../../store/store.js';
import type { Catalogue } from '../catalogue.js';

/** Makes a root index the current one of its place. */
export function saveRootIndex(
  store: Store,
  { table, listings }: Catalogue,
  known: Pick<Repository, 'place' | 'root' | 'url' | 'blob'>,
  { indexes, date, acquireByHash }: RootIndex,
): Repository {
  const files = isLoneIndex(known.url) ? [] : usable(indexes.flatMap(({ forms }) => forms));
  const rows = files.map((file) => listedRow(file.path, file)).sort();
  const repository = {
    ...known,
    listing: `files:${createHash('sha256').update(rows.join()).digest('hex')}`,
    indexes: indexes.map(({ readable }) => usable(readable)).filter(({ length }) => length > 0),
    byHash: acquireByHash,
    date: date ?? store.now(),
    checkedAt: store.now(),
  };
  // A Release that appears takes over from the Packages that stood alone below it.
  const isCovered = ({ url, place }: Repository): boolean =>
    isLoneIndex(url) &&
    formatOf(url) === formatOf(known.url) &&
    known.place.endsWith('/') &&
    place.startsWith(known.place);
  store.database.transaction(() => {
    if (!listings.named([repository.listing])) {
      const listing = listings.create();
      listings.add(listing, rows);
      listings.name(listing, [repository.listing]);
    }
    for (const lone of table.at(known.root).filter(isCovered)) table.forget(lone);
    table.save(repository);
  });
  return repository;
}

/** Those that have a strong digest and lie under the root. */
function usable(files: ListedFile[]): ListedFile[] {
  return files.flatMap((file) => {
    const { digest, unpacked, size } = file;
    const path = locationOf(file);
    return path && !path.includes('://') && isStrong(digest)
      ? { path, digest, unpacked, size }
      : [];
  });
}
