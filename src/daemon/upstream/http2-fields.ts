import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';

const FRAME_HEAD_BYTES = 9;
const FRAME = { headers: 1, continuation: 9 };
const FLAG = { endHeaders: 0x04, padded: 0x08, priority: 0x20 };

/**
 * A connection that counts the fields of each header block on their way to Node. Node drops in silence
 * a field that RFC 9113 §8.2.1 forbids, such as `content-encoding: gzip` with a space at its end, and
 * the body would then be misread. Node's own limits bound the size of a block.
 */
export class FieldCounter extends Duplex {
  /** For each stream that is being watched, the counts of the blocks that have arrived. */
  readonly counts = new Map<number, number[]>();
  readonly #socket: Socket;
  #head: Buffer = Buffer.alloc(0);
  #payloadLeft = 0;
  #payload: Buffer[] = [];
  #fragments: Buffer[] = [];

  constructor(socket: Socket) {
    super();
    this.#socket = socket;
    socket.on('data', (chunk: Buffer) => {
      this.#readFrames(chunk);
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
    this.#socket.write(Buffer.concat(chunks.map(({ chunk }) => chunk)), () => done());
  }

  override _final(done: () => void): void {
    this.#socket.end(() => done());
  }

  /** RFC 9113 §4.1 */
  #readFrames(chunk: Buffer): void {
    for (let at = 0; at < chunk.length;) {
      if (this.#head.length < FRAME_HEAD_BYTES) {
        const part = chunk.subarray(at, (at += FRAME_HEAD_BYTES - this.#head.length));
        this.#head = Buffer.concat([this.#head, part]);
        if (this.#head.length < FRAME_HEAD_BYTES) return;
        this.#payloadLeft = this.#head.readUIntBE(0, 3);
      }
      const length = Math.min(this.#payloadLeft, chunk.length - at);
      const hasFields = this.#head[3] === FRAME.headers || this.#head[3] === FRAME.continuation;
      if (hasFields) this.#payload.push(chunk.subarray(at, at + length));
      at += length;
      if ((this.#payloadLeft -= length) > 0) return;
      if (hasFields) this.#addFragment(this.#head, Buffer.concat(this.#payload.splice(0)));
      this.#head = this.#head.subarray(0, 0);
    }
  }

  /** RFC 9113 §6.2 and §6.10 */
  #addFragment(head: Buffer, payload: Buffer): void {
    const flags = head.readUInt8(4) & (head[3] === FRAME.headers ? 0xff : FLAG.endHeaders);
    const start = (flags & FLAG.padded ? 1 : 0) + (flags & FLAG.priority ? 5 : 0);
    const padding = flags & FLAG.padded ? (payload[0] ?? 0) : 0;
    this.#fragments.push(payload.subarray(start, payload.length - padding));
    if (!(flags & FLAG.endHeaders)) return;
    const block = Buffer.concat(this.#fragments.splice(0));
    this.counts.get(head.readUInt32BE(5) & 0x7fffffff)?.push(countFields(block));
  }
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
