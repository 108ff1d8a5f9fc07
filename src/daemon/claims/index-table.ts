import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import type { Digest } from '../../formats/description.js';
import { ecosystemNamed, readIndex } from '../../formats/ecosystems/ecosystems.js';
import type { ListedFile } from '../../formats/ecosystems/ecosystem.js';
import type { HttpUrl } from '../../http/url.js';
import type { Segment } from '../store/files/layout.js';

/**
 * The hashes of one index, as rows in buffers: a key made of the file's URL, the length of its
 * digest, and the digest. Objects would take five times the room, and a search takes under 10 ms.
 */

/** A million SHA-256 hashes. */
const MAX_TABLE_BYTES = 48 * 1024 * 1024;
const ROWS_PER_BUFFER = 4096;
const KEY_BYTES = 15;

/** Plain data, so that it can go to a thread. */
export interface TableJob {
  ecosystem: string;
  url: HttpUrl;
  content: readonly (Uint8Array | Segment)[];
  codings: string[];
  needed?: string;
}

export interface Table {
  rows: Uint8Array<ArrayBuffer>[];
  /** Why the index, or a link in it, was passed over. */
  problem?: string;
}

export async function buildTable(job: TableJob): Promise<Table> {
  const { url, codings, needed } = job;
  const ecosystem = ecosystemNamed(job.ecosystem);
  if (!ecosystem) throw new Error(`${job.ecosystem} is no ecosystem`);
  const table: Table = { rows: [] };
  const pending: string[] = [];
  const flush = (): void => {
    // A small Buffer is part of a shared one, all of which it would keep alive.
    table.rows.push(new Uint8Array(Buffer.from(pending.splice(0).join(''), 'hex')));
    if (sizeOf(table) > MAX_TABLE_BYTES) throw new Error('it lists too many files');
  };
  const options = { url, needed, onSkip: (why: string) => (table.problem ??= why) };
  for await (const { files } of readIndex(ecosystem, { bytes: bytesOf(job), codings }, options))
    for (const file of files) if (pending.push(rowOf(file)) === ROWS_PER_BUFFER) flush();
  flush();
  return table;
}

export function sizeOf({ rows }: Table): number {
  return rows.reduce((sum, { length }) => sum + length, 0);
}

/** Clients and front ends differ on whether to escape the `+` and `!` of a version, and the `@` and `/` of a scope. */
export function keyOf(href: string): string {
  const plain = href
    .replace(/%(2b|21|40)/gi, decodeURIComponent)
    .replace(/(\/@[\w.~-]+)%2f/i, '$1/');
  return createHash('sha256')
    .update(plain)
    .digest('hex')
    .slice(0, 2 * KEY_BYTES);
}

/** The first and last match in each buffer, which is enough to show that an index contradicts itself. */
export function digestsIn({ rows }: Table, key: Buffer): Digest[] {
  return rows.flatMap(({ buffer }) => {
    const bytes = Buffer.from(buffer);
    const first = bytes.indexOf(key);
    return (first === -1 ? [] : [first, bytes.lastIndexOf(key)]).map((at): Digest => {
      const [start, length] = [at + KEY_BYTES + 1, bytes[at + KEY_BYTES] ?? 0];
      const hex = bytes.toString('hex', start, start + length);
      return { algorithm: length === 32 ? 'sha-256' : 'sha-512', hex };
    });
  });
}

export async function* bytesOf({ content }: Pick<TableJob, 'content'>): AsyncGenerator<Uint8Array> {
  for (const part of content) {
    if (part instanceof Uint8Array) yield part;
    else if (part.end > part.start)
      yield* createReadStream(part.path, { start: part.start, end: part.end - 1 });
  }
}

function rowOf({ href, digest: { hex } }: ListedFile): string {
  return keyOf(href) + (hex.length / 2).toString(16) + hex;
}
