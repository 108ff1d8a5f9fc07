import { crc32 } from 'node:zlib';
import { SemelError, type ErrorReport } from '../errors.js';

const NEWLINE = 0x0a;

/** May end any answer. */
export interface ErrorEvent {
  type: 'error';
  error: ErrorReport;
}

interface Bytes {
  type: 'data';
  bytes: Buffer;
  /** Of its file, in a batch. */
  id?: number;
}

/** An event as the client sees it: `data` comes with its bytes, in pieces of any size. */
export type Received<Event> = Exclude<Event, { type: 'data' }> | Bytes;

/** Splits an answer into its JSON lines and the raw bytes that follow each `data` line. */
export async function* readEvents<Event>(
  answer: AsyncIterable<Buffer>,
): AsyncGenerator<Received<Event>> {
  let line: Buffer[] = [];
  let rawLeft = 0;
  let id: number | undefined;
  for await (let chunk of answer) {
    while (chunk.length > 0) {
      if (rawLeft > 0) {
        const bytes = chunk.subarray(0, rawLeft);
        rawLeft -= bytes.length;
        chunk = chunk.subarray(bytes.length);
        yield id === undefined ? { type: 'data', bytes } : { type: 'data', bytes, id };
        continue;
      }
      const end = chunk.indexOf(NEWLINE);
      line.push(end === -1 ? chunk : chunk.subarray(0, end));
      if (end === -1) break;
      const event = JSON.parse(Buffer.concat(line).toString()) as {
        type: string;
        length: number;
        id?: number;
      };
      line = [];
      chunk = chunk.subarray(end + 1);
      if (event.type === 'data') [rawLeft, id] = [event.length, event.id];
      else yield event as Received<Event>;
    }
  }
}

/** Lets an answer start over without its reader seeing any byte twice, or bytes of two versions. */
export class Replay {
  private readonly passed = { length: 0, checksum: 0 };
  private seen = { length: 0, checksum: 0 };

  startOver(): void {
    this.seen = { length: 0, checksum: 0 };
  }

  /** The part of `bytes` that the reader has not had yet. */
  unseen(bytes: Buffer): Buffer {
    const { passed, seen } = this;
    const repeated = bytes.subarray(0, passed.length - seen.length);
    if (repeated.length > 0) {
      seen.length += repeated.length;
      seen.checksum = crc32(repeated, seen.checksum);
      if (seen.length === passed.length) this.assertCaughtUp();
    }
    const fresh = bytes.subarray(repeated.length);
    if (fresh.length > 0) {
      seen.length = passed.length += fresh.length;
      seen.checksum = passed.checksum = crc32(fresh, passed.checksum);
    }
    return fresh;
  }

  assertCaughtUp(): void {
    const { passed, seen } = this;
    if (seen.length === passed.length && seen.checksum === passed.checksum) return;
    throw new SemelError('changed', 'the file changed while the daemon was being upgraded', {
      hint: 'Run the command again.',
    });
  }
}
