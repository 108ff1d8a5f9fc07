import type { ServerResponse } from 'node:http';
import { writeOut } from '../write-out.js';

/** Past this, a sender waits until what it has sent has left the process. */
const MAX_GATHERED_BYTES = 256 * 1024;

const SENT = Promise.resolve();

/** Where the events of one request go. */
export interface Events<Event> {
  /** Never rejects, so progress need not be awaited. */
  send(event: Event): Promise<void>;
  /** `bytes` must not be changed afterwards. Rejects when the client has gone. */
  sendData(bytes: Uint8Array): Promise<void>;
}

/** Writes an answer of JSON lines, with raw bytes between them, at the client's pace. Those of one turn of the event loop share a write. */
export class EventWriter<Event> implements Events<Event> {
  #gathered: (string | Uint8Array)[] = [];
  #gatheredBytes = 0;
  #written: Promise<void> | undefined;

  constructor(
    private readonly response: ServerResponse,
    private readonly signal: AbortSignal,
  ) {}

  send(event: Event): Promise<void> {
    return this.#add(`${JSON.stringify(event)}\n`) ?? SENT;
  }

  async sendData(bytes: Uint8Array, id?: number): Promise<void> {
    void this.#add(`${JSON.stringify({ type: 'data', length: bytes.length, id })}\n`);
    await this.#add(bytes);
    this.signal.throwIfAborted();
  }

  readonly flush = (): void => {
    const parts = this.#gathered.map((part) =>
      typeof part === 'string' ? Buffer.from(part) : part,
    );
    if (parts.length === 0) return;
    [this.#gathered, this.#gatheredBytes] = [[], 0];
    const last = parts.at(-1);
    // A large chunk is not worth copying.
    const isLastLarge = last !== undefined && last.length >= MAX_GATHERED_BYTES / 2;
    if (isLastLarge && parts.length > 1)
      void writeOut(this.response, Buffer.concat(parts.slice(0, -1)), this.signal);
    this.#written = writeOut(this.response, isLastLarge ? last : Buffer.concat(parts), this.signal);
  };

  #add(part: string | Uint8Array): Promise<void> | undefined {
    if (this.#gathered.push(part) === 1) setImmediate(this.flush);
    this.#gatheredBytes += part.length;
    const isFull = this.#gatheredBytes >= MAX_GATHERED_BYTES;
    if (isFull) this.flush();
    return isFull || this.response.writableLength >= MAX_GATHERED_BYTES ? this.#written : undefined;
  }
}
