import { formatOf } from '../../../formats/repository/formats.js';
import type { ListedFile } from '../../../formats/repository/listing.js';
import type { Blob } from '../../store/files/blob.js';
import type { Listings } from '../../store/index/listings.js';
import { digestName } from '../../store/index/names.js';
import type { Repository } from '../../store/index/repositories.js';
import { readIndex } from '../index-reader.js';

/** A listing is named only by digests that we computed, so no root index can misname another's. */
export async function readListing(
  listings: Listings,
  blob: Blob,
  { repository: { url }, form }: { repository: Repository; form: ListedFile },
  signal: AbortSignal,
): Promise<void> {
  const names = [digestName(form.digest), sha256Name(blob.sha256)];
  const job = {
    origin: `${form.path} of ${url}`,
    format: formatOf(url).name,
    output: 'rows',
  } as const;
  let listing: number | undefined;
  for await (const batch of readIndex(blob, job, signal)) {
    const unpacked = sha256Name(batch.sha256);
    const twin = listings.named([unpacked]);
    listing = twin ?? listing ?? listings.create();
    if (!twin) listings.add(listing, batch.lines);
    if (!twin && !batch.isLast) continue;
    listings.name(listing, [...names, unpacked]);
    return;
  }
}

function sha256Name(hex: string): string {
  return digestName({ algorithm: 'sha-256', hex });
}
