import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import type { Digest } from '../../formats/description.js';
import { ecosystemNamed } from '../../formats/ecosystems/ecosystems.js';
import type { ListedFile } from '../../formats/ecosystems/ecosystem.js';
import { readIndex } from '../../formats/ecosystems/read-index.js';
import type { HttpUrl } from '../../http/url.js';
import type { Segment } from '../store/files/layout.js';

/**
 * The hashes of one index, as rows in one buffer: a key made of the file's URL, the length of its
 * digest, and the digest. Objects would take five times the room, and a search takes under 10 ms.
 */

/** A million SHA-256 hashes. */
const MAX_TABLE_BYTES = 48 * 1024 * 1024;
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
  rows: Uint8Array;
  /** Why the index, or a link in it, was passed over. */
  problem?: string;
}

export async function buildTable(job: TableJob): Promise<Table> {
  const { url, codings, needed } = job;
  const ecosystem = ecosystemNamed(job.ecosystem);
  if (!ecosystem) throw new Error(`${job.ecosystem} is no ecosystem`);
  const batches: Buffer[] = [];
  let [length, problem]: [number, string?] = [0];
  const reading = { url, needed, onSkip: (why: string) => (problem ??= why) };
  for await (const { files } of readIndex(ecosystem, { bytes: bytesOf(job), codings }, reading)) {
    if (files.length === 0) continue;
    const batch = Buffer.from(files.map(rowOf).join(''), 'hex');
    if ((length += batch.length) > MAX_TABLE_BYTES) throw new Error('it lists too many files');
    batches.push(batch);
  }
  // A small Buffer is part of a shared one, all of which it would keep alive.
  return { rows: new Uint8Array(Buffer.concat(batches)), problem };
}

export function keyOf(href: string): string {
  return createHash('sha256')
    .update(href)
    .digest('hex')
    .slice(0, 2 * KEY_BYTES);
}

export function digestsIn({ rows }: Table, key: Buffer): Digest[] {
  const bytes = Buffer.from(rows.buffer, rows.byteOffset, rows.length);
  const found: Digest[] = [];
  // Two are enough to show that an index contradicts itself.
  for (
    let at = bytes.indexOf(key);
    at !== -1 && found.length < 2;
    at = bytes.indexOf(key, at + 1)
  ) {
    const [start, length] = [at + KEY_BYTES + 1, bytes[at + KEY_BYTES] ?? 0];
    const hex = bytes.toString('hex', start, start + length);
    found.push({ algorithm: length === 32 ? 'sha-256' : 'sha-512', hex });
  }
  return found;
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
