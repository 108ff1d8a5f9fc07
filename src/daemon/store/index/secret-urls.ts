import { parseCacheControl } from '../../../http/cache-control.js';
import { fieldValue } from '../../../http/fields.js';
import { secretsIn } from '../../../http/url-secrets.js';
import type { Database } from './database.js';
import type { EntryResponse } from './entries.js';

interface Stored {
  rowid: number;
  key: string;
  url: string;
  slot: string;
  version: string;
  blob?: string;
  response: EntryResponse;
}

/**
 * For format 4. Earlier formats took for public what came from a URL with a secret in it, and format
 * 1 what came with `Cache-Control: private`. A blob stays public if a public entry leads to it too.
 * They also did not note which bodies only a closed connection had ended.
 */
export function markSecretUrls(database: Database): void {
  const page = database.sql<Stored>(
    'SELECT rowid, * FROM entries WHERE rowid > ? ORDER BY rowid LIMIT 1000',
    { response: 'json' },
  );
  const siblings = database.sql<Stored>(
    'SELECT rowid, * FROM entries WHERE blob = ? AND (version = ? OR storedAt = ?)',
    { response: 'json' },
  );
  const update = ({ rowid, slot }: Stored, change: Partial<EntryResponse>): void => {
    const newSlot = change.private ? slot.replace(/^([^/]*\/[^/]*\/)/, '$1private') : slot;
    database
      .sql(
        'UPDATE OR REPLACE entries SET slot = ?, response = json_patch(response, ?) WHERE rowid = ?',
      )
      .run(newSlot, change, rowid);
  };
  database.exec('CREATE TEMP TABLE doubted (blob TEXT)');
  for (let rows = page.all(0); rows.length > 0; rows = page.all(rows.at(-1)?.rowid)) {
    for (const row of rows.filter(hasUnknownEnd)) update(row, { mayBeCut: true });
    for (const doubted of rows.filter(isWronglyPublic)) {
      // The target of a redirect has an entry of its own for the same response.
      const sameResponse = siblings.all(doubted.blob, doubted.version, doubted.response.receivedAt);
      for (const row of doubted.response.via && doubted.blob ? sameResponse : [doubted])
        if (!row.response.private) update(row, { private: true });
      database.sql('INSERT INTO doubted VALUES (?)').run(doubted.blob);
    }
  }
  database.exec(`
    UPDATE files SET private = 1 WHERE id IN doubted AND NOT EXISTS (
      SELECT 1 FROM entries WHERE blob = files.id AND NOT response ->> 'private'
    );
    DROP TABLE doubted`);
}

function isWronglyPublic({ url, blob, response }: Stored): boolean {
  if (response.private) return false;
  const secrets = secretsIn(url.replace(/^\w+:\/\/[^/]*/, ''), blob ? [blob] : []);
  return secrets.length > 0 || parseCacheControl(response.fields).get('private') === '';
}

/** Without a stated length or a digest, only the closing of the connection may have ended the body. */
function hasUnknownEnd({ blob, version, response }: Stored): boolean {
  return (
    blob !== undefined && !version.includes('@') && !fieldValue(response.fields, 'content-length')
  );
}
