import type { Digest } from '../../formats/description.js';
import type { Generation, ListEvent, ListRequest, ListSummary } from '../../protocol/repository.js';
import type { DaemonClient } from '../client.js';
import { ConnectionLost } from '../transport.js';
import { FileList, noteListLength } from './file-list.js';

/** All that the daemon has found of a repository. */
export interface Listing extends ListSummary {
  generation: Generation;
  /** The digest of every path that the root index lists, chosen or not. */
  indexes: Partial<Record<string, Digest>>;
  files: FileList;
  /** The URL of a file that clients would get from another server, by `xml:base`. */
  elsewhere?: string;
  unwanted: string[];
}

export async function listRepository(daemon: DaemonClient, request: ListRequest): Promise<Listing> {
  let listing: Omit<Listing, keyof ListSummary> | undefined;
  for await (const event of daemon.successes<ListEvent>('/v1/repository/files', request)) {
    // It comes again, and all after it, when a newer daemon takes over.
    if (event.type === 'generation') listing = { ...event, files: new FileList(), unwanted: [] };
    if (!listing) continue;
    if (event.type === 'done') return { ...listing, ...event };
    if (event.type !== 'files') continue;
    for (const file of event.files) {
      listing.files.push(file);
      if (file.location?.includes('://')) listing.elsewhere ??= file.location;
    }
    for (const path of event.unwanted) listing.unwanted.push(path);
    noteListLength(listing.files.length + listing.unwanted.length);
  }
  throw new ConnectionLost();
}
