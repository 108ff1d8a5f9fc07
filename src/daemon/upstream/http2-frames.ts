import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';

const PREFACE_BYTES = 24;
const FRAME_HEAD_BYTES = 9;
const FRAME = { headers: 1, goaway: 7, continuation: 9 };
const FLAG = { endHeaders: 0x04, padded: 0x08, priority: 0x20 };

/**
 * A connection that watches the frames between Node and a server, for two things that Node keeps quiet.
 *
 * - It drops a field that RFC 9113 §8.2.1 forbids, such as `content-encoding: gzip` with a space at its
 *   end, and the body would then be misread. So the fields of each header block are counted.
 * - With nghttp2 1.68, Node 24 answers a malformed response with GOAWAY and leaves every stream waiting.
 */
export class FrameWatcher extends Duplex {
  /** For each stream that is being watched, the number of fields in each block that has arrived. */
  readonly fieldCounts = new Map<number, number[]>();
  readonly #socket: Socket;
  readonly #readSent: (chunk: Buffer) => void;
  /** Node's own limits bound the size of a block. */
  #fragments: Buffer[] = [];

  /** `onGoaway` gets the error code of a GOAWAY that Node has sent. */
  constructor(socket: Socket, onGoaway: (code: number) => void) {
    super();
    this.#socket = socket;
    this.#readSent = frameReader(PREFACE_BYTES, [FRAME.goaway], (_, payload) =>
      setImmediate(onGoaway, payload.readUInt32BE(4)),
    );
    const readReceived = frameReader(0, [FRAME.headers, FRAME.continuation], (head, payload) =>
      this.#addFragment(head, payload),
    );
    socket.on('data', (chunk: Buffer) => {
      readReceived(chunk);
      if (!this.push(chunk)) socket.pause();
    });
    // What has arrived is read first, however the connection ends. So a failed write is no error here.
    socket.on('error', (error) => socket.destroy(error));
    socket.on('close', () => this.push(null));
  }

  override _read(): void {
    this.#socket.resume();
  }

  override _writev(chunks: { chunk: Buffer }[], done: () => void): void {
    const bytes = Buffer.concat(chunks.map(({ chunk }) => chunk));
    this.#readSent(bytes);
    this.#socket.write(bytes, () => done());
  }

  override _final(done: () => void): void {
    this.#socket.end(() => done());
  }

  /** RFC 9113 §6.2 and §6.10 */
  #addFragment(head: Buffer, payload: Buffer): void {
    const flags = head.readUInt8(4) & (head[3] === FRAME.headers ? 0xff : FLAG.endHeaders);
    const start = (flags & FLAG.padded ? 1 : 0) + (flags & FLAG.priority ? 5 : 0);
    const padding = flags & FLAG.padded ? (payload[0] ?? 0) : 0;
    this.#fragments.push(payload.subarray(start, payload.length - padding));
    if (!(flags & FLAG.endHeaders)) return;
    const block = Buffer.concat(this.#fragments.splice(0));
    this.fieldCounts.get(head.readUInt32BE(5) & 0x7fffffff)?.push(countFields(block));
  }
}

/** Takes one direction's bytes in chunks, and reports the frames of the given types (RFC 9113 §4.1). */
function frameReader(
  prefaceBytes: number,
  types: number[],
  onFrame: (head: Buffer, payload: Buffer) => void,
): (chunk: Buffer) => void {
  let head: Buffer = Buffer.alloc(0);
  let [prefaceLeft, payloadLeft] = [prefaceBytes, 0];
  const payload: Buffer[] = [];
  return (chunk) => {
    let at = Math.min(prefaceLeft, chunk.length);
    prefaceLeft -= at;
    while (at < chunk.length) {
      if (head.length < FRAME_HEAD_BYTES) {
        const part = chunk.subarray(at, (at += FRAME_HEAD_BYTES - head.length));
        head = Buffer.concat([head, part]);
        if (head.length < FRAME_HEAD_BYTES) return;
        payloadLeft = head.readUIntBE(0, 3);
      }
      const length = Math.min(payloadLeft, chunk.length - at);
      const isWanted = types.includes(head.readUInt8(3));
      if (isWanted) payload.push(chunk.subarray(at, at + length));
      at += length;
      if ((payloadLeft -= length) > 0) return;
      if (isWanted) onFrame(head, Buffer.concat(payload.splice(0)));
      head = head.subarray(0, 0);
    }
  };
}

/** RFC 7541 §6. Counting needs no table, only the length of each representation. */
function countFields(block: Buffer): number {
  let [at, count] = [0, 0];
  const integer = (prefixBits: number): number => {
    const most = 2 ** prefixBits - 1;
    let value = (block[at++] ?? 0) & most;
    for (let weight = 1, more = value === most; more; weight *= 128) {
      const byte = block[at++] ?? 0;
      value += (byte & 0x7f) * weight;
      more = byte >= 0x80;
    }
    return value;
  };
  const skipString = (): void => {
    const length = integer(7);
    at += length;
  };

  while (at < block.length) {
    const first = block.readUInt8(at);
    const isTableSize = first >> 5 === 1;
    if (!isTableSize) count++;
    if (first >= 0x80 || isTableSize) {
      integer(isTableSize ? 5 : 7);
      continue;
    }
    const hasOwnName = integer(first >= 0x40 ? 6 : 4) === 0;
    if (hasOwnName) skipString();
    skipString();
  }
  return count;
}
