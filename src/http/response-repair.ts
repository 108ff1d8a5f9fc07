import { repairHead } from './head-repair.js';

const CR = 0x0d;
const LF = 0x0a;
const NOTHING = Buffer.alloc(0);
const CHUNK_SIZE = /^[ \t]*(?:0x)?([\da-f]+)/i;
const PLAIN_CHUNK_SIZE = /^[\da-f]+(;[\w-]+(=[\w-]+)?)*\r\n$/i;
const PLAIN_TRAILER = /^[\w-]+:[\t\x20-\x7e]*\r\n$/;

/** `opaque` is whatever follows a head whose body has no stated end, or that is beyond repair. */
type Place = 'head' | 'body' | 'chunk-size' | 'chunk' | 'chunk-end' | 'trailer' | 'end' | 'opaque';

/**
 * Rewrites one response, as it arrives, from what curl reads into what a strict parser reads. Sound
 * bytes pass through uncopied, and so does anything doubtful, for that parser to refuse.
 */
export class ResponseRepair {
  /** Something was repaired, so the connection is not to be trusted with another request. */
  wasSloppy = false;
  #place: Place = 'head';
  /** Bytes left of the body or the chunk. */
  #left = 0;
  /** A head or a line whose end has yet to arrive. */
  #held: Buffer = NOTHING;

  constructor(
    private readonly method: string,
    private readonly maxHeadBytes: number,
  ) {}

  /** Nothing that follows needs looking at. */
  get isDone(): boolean {
    return this.#place === 'end' || this.#place === 'opaque';
  }

  push(arrived: Buffer): Buffer {
    const bytes = this.#held.length > 0 ? Buffer.concat([this.#held, arrived]) : arrived;
    const pieces: Buffer[] = [];
    let [soundFrom, at] = [0, 0];
    while (at < bytes.length) {
      const step = this.#read(bytes.subarray(at));
      if (!step) break;
      if (step.replacement !== undefined) {
        this.wasSloppy = true;
        pieces.push(bytes.subarray(soundFrom, at), Buffer.from(step.replacement, 'latin1'));
        soundFrom = at + step.length;
      }
      at += step.length;
    }
    this.#held = at < bytes.length ? bytes.subarray(at) : NOTHING;
    const sound = bytes.subarray(soundFrom, at);
    return pieces.length > 0 ? Buffer.concat([...pieces, sound]) : sound;
  }

  /** Takes the next part off the start of `bytes`. Undefined if it is not all there. */
  #read(bytes: Buffer): Step | undefined {
    switch (this.#place) {
      case 'head':
        return this.#readHead(bytes);
      case 'body':
      case 'chunk': {
        const length = Math.min(this.#left, bytes.length);
        this.#left -= length;
        if (this.#left === 0) this.#place = this.#place === 'body' ? 'end' : 'chunk-end';
        return { length };
      }
      case 'end':
        return { length: bytes.length, replacement: '' };
      case 'opaque':
        return { length: bytes.length };
      default: {
        // A chunk that goes on past its stated size leaves the length in doubt.
        if (this.#place === 'chunk-end' && bytes[0] !== CR && bytes[0] !== LF)
          return this.#giveUp();
        const length = bytes.indexOf(LF) + 1;
        return length > 0 ? this.#readLine(bytes.toString('latin1', 0, length)) : this.#wait(bytes);
      }
    }
  }

  #readHead(bytes: Buffer): Step | undefined {
    const start = bytes.toString('latin1', 0, 5).toUpperCase();
    if (/^[\r\n]/.test(start)) return { length: 1, replacement: '' };
    if (!'HTTP/'.startsWith(start)) return this.#giveUp();
    const length = headLength(bytes);
    if (length === undefined) return this.#wait(bytes);
    const head = repairHead(bytes.toString('latin1', 0, length));
    if (!head) return this.#giveUp();

    const { status, replacement } = head;
    const isBodiless = this.method === 'HEAD' || status === 204 || status === 304;
    if (status === 101 || this.method === 'CONNECT') this.#place = 'opaque';
    else if (status < 200) this.#place = 'head';
    else if (isBodiless || head.length === 0) this.#place = 'end';
    else if (head.length === undefined) this.#place = 'opaque';
    else if (head.length === 'chunked') this.#place = 'chunk-size';
    else [this.#place, this.#left] = ['body', head.length];
    return { length, replacement };
  }

  #readLine(line: string): Step {
    const { length } = line;
    if (this.#place === 'chunk-size') {
      this.#left = parseInt(CHUNK_SIZE.exec(line)?.[1] ?? '', 16);
      if (!Number.isSafeInteger(this.#left)) return this.#giveUp();
      this.#place = this.#left > 0 ? 'chunk' : 'trailer';
      return PLAIN_CHUNK_SIZE.test(line)
        ? { length }
        : { length, replacement: `${this.#left.toString(16)}\r\n` };
    }
    if (/^\r*\n$/.test(line)) {
      this.#place = this.#place === 'trailer' ? 'end' : 'chunk-size';
      return line === '\r\n' ? { length } : { length, replacement: '\r\n' };
    }
    if (this.#place === 'chunk-end') return this.#giveUp();
    const isPlain = PLAIN_TRAILER.test(line) && !/^(content-length|transfer-encoding):/i.test(line);
    return isPlain ? { length } : { length, replacement: '' };
  }

  #wait(bytes: Buffer): Step | undefined {
    return bytes.length > this.maxHeadBytes * 2 ? this.#giveUp() : undefined;
  }

  #giveUp(): Step {
    this.#place = 'opaque';
    this.wasSloppy = true;
    return { length: 0 };
  }
}

interface Step {
  length: number;
  replacement?: string;
}

/** Up to the end of the first empty line, however the lines end. */
function headLength(bytes: Buffer): number | undefined {
  for (let at = bytes.indexOf(LF); at !== -1; at = bytes.indexOf(LF, at + 1)) {
    if (bytes[at + 1] === LF) return at + 2;
    if (bytes[at + 1] === CR && bytes[at + 2] === LF) return at + 3;
  }
  return undefined;
}
