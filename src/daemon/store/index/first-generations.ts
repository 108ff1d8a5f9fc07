import { isLoneIndex, nameOf, signedSet } from '../../../formats/repository/layout.js';
import { parseHttpDate } from '../../../http/dates.js';
import { fieldValue } from '../../../http/fields.js';
import { isPayload } from '../../../http/statuses.js';
import { keyMd5 } from '../../../nginx/key/hashes.js';
import type { Database } from './database.js';
import type { EntryResponse } from './entries.js';

interface Held {
  key: string;
  url: string;
  blob: string;
  head: EntryResponse;
  pinned: boolean;
}

const HELD = `SELECT key, url, blob, response AS head, pinned FROM entries JOIN files ON id = blob`;

/**
 * For format 4. Formats 1 and 2 kept no generations, so the root index that each repository has, with
 * its signatures, becomes its first. A pinned one was prefetched, and counts as complete.
 */
export function addFirstGenerations(database: Database): void {
  const held = (where: string, ...values: string[]): Held[] =>
    database
      .sql<Held>(`${HELD} WHERE ${where} ORDER BY storedAt DESC`, {
        head: 'json',
        pinned: 'boolean',
      })
      .all(...values)
      .filter(({ head }) => isPayload(head) && !head.private);
  const repositories = database.sql<{ place: string; url: string; blob: string; date: number }>(
    'SELECT place, url, blob, date FROM repositories WHERE place NOT IN (SELECT place FROM generations)',
  );
  for (const { place, url, blob, date } of repositories.all()) {
    // Under a mount the entry may have another mirror's URL. Its key is then that of the first.
    const [root] = held('blob = ? AND ? IN (key, url)', blob, url);
    if (!root) continue;
    // The settings are not known here, so a signature's key is made from that of its root index.
    const nameAt = root.key.lastIndexOf(nameOf(url));
    const files = signedSet(url).flatMap((href) => {
      const key =
        root.key.slice(0, nameAt) + root.key.slice(nameAt).replace(nameOf(url), nameOf(href));
      const [file] =
        href === url ? [root] : nameAt < 0 ? [] : held('keyMd5 = ? AND key = ?', keyMd5(key), key);
      return file ? { url: href, blob: file.blob, head: file.head } : [];
    });
    const published = isLoneIndex(url)
      ? parseHttpDate(fieldValue(root.head.fields, 'last-modified'))
      : date;
    database
      .sql('INSERT INTO generations VALUES (?, ?, ?, ?, ?)')
      .run(place, blob, published, files, root.pinned ? 'complete' : undefined);
  }
}
