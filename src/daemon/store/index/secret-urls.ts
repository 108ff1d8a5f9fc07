import { parseCacheControl } from '../../../http/cache-control.js';
import { secretsIn } from '../../../http/url-secrets.js';
import type { Database } from './database.js';
import type { EntryResponse } from './entries.js';

interface Stored {
  rowid: number;
  key: string;
  url: string;
  slot: string;
  blob?: string;
  response: EntryResponse;
}

/**
 * For format 4. Earlier formats took for public what came from a URL with a secret in it, and format
 * 1 what came with `Cache-Control: private`. A blob stays public if a public entry leads to it too.
 */
export function markSecretUrls(database: Database): void {
  const page = database.sql<Stored>(
    'SELECT rowid, * FROM entries WHERE rowid > ? ORDER BY rowid LIMIT 1000',
    { response: 'json' },
  );
  database.exec('CREATE TEMP TABLE doubted (blob TEXT)');
  for (let rows = page.all(0); rows.length > 0; rows = page.all(rows.at(-1)?.rowid)) {
    for (const { rowid, slot, blob, response } of rows.filter(isWronglyPublic)) {
      database
        .sql('UPDATE OR REPLACE entries SET slot = ?, response = ? WHERE rowid = ?')
        .run(slot.replace(/^([^/]*\/[^/]*\/)/, '$1private'), { ...response, private: true }, rowid);
      database.sql('INSERT INTO doubted VALUES (?)').run(blob);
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
