import type { UrlPattern } from '../../../formats/url-pattern.js';
import type { Database } from './database.js';

export const URL_SEARCH_SCHEMA = `;
  -- A search reads this in place of the far larger table. New rows go at its end, which is cheap.
  CREATE INDEX entries_by_age ON entries (storedAt, url)
`;

/** A few milliseconds' reading at most. A request that arrives meanwhile waits for one slice. */
const ROWS_PER_SLICE = 1000;

/** The tables that have URLs, each with the columns of the index to read. */
const TABLES = [
  { table: 'entries', key: ['storedAt', 'url'], top: [Number.MAX_SAFE_INTEGER, ''] },
  { table: 'claims', key: ['url', 'author'], top: ['~', ''] },
] as const;

type Table = (typeof TABLES)[number];
type Position = readonly [string | number, string | number];

interface Keyed {
  major: string | number;
  minor: string | number;
}

/** A URL and what it leads to: a blob or else, for an entry, the partial of a version. */
export interface UrlMatch {
  url: string;
  blob?: string;
  version?: string;
}

/** The newest come first. Each step is short and may find nothing, so that the caller can pause between them. */
export function* searchUrls(database: Database, pattern: UrlPattern): Generator<UrlMatch[]> {
  for (const table of TABLES) yield* scan(database, table, pattern);
}

function* scan(database: Database, source: Table, pattern: UrlPattern): Generator<UrlMatch[]> {
  const { table, key, top } = source;
  const [major, minor] = key;
  const below = `FROM ${table} WHERE (${major}, ${minor}) < (?, ?)`;
  const order = `ORDER BY ${major} DESC, ${minor} DESC`;
  const sliceEnd = database.sql<Keyed>(
    `SELECT ${major} AS major, ${minor} AS minor ${below} ${order} LIMIT 1 OFFSET ${ROWS_PER_SLICE}`,
  );
  // SQLite rules out most rows far faster than the pattern could.
  const likes = pattern.literals.map((literal) => `%${literal}%`);
  const candidates = database.sql<UrlMatch>(
    `SELECT url, blob${table === 'entries' ? ', version' : ''} ${below} AND (${major}, ${minor}) >= (?, ?)
       AND (${'url LIKE ? AND '.repeat(likes.length)} 1 OR instr(url, '%')) ${order}`,
  );
  for (let from: Position | undefined = top; from;) {
    const end: Keyed | undefined = sliceEnd.get(...from);
    // Any number sorts before any text.
    const rows = candidates.all(...from, end?.major ?? -1, end?.minor ?? '', ...likes);
    yield rows.filter(({ url }) => pattern.matches(url));
    from = end && [end.major, end.minor];
  }
}
