import { byteLength, sliceChunks, type Chunks } from '../../http/chunks.js';
import {
  byteCount,
  intersect,
  runEnd,
  subtract,
  union,
  WHOLE,
  type Extents,
  type Span,
} from '../../http/extents.js';
import type { Partial } from '../store/files/partial.js';
import { changed } from '../upstream/failure.js';
import type { Reply } from '../upstream/reply.js';
import type { OlderVersion } from './delta/older-file.js';
import { checkOfCopies, type Expectation } from './expectation.js';
import { checkablePieces, roundOut } from './verifying/pieces.js';
import type { Placement } from './verifying/placement.js';
import { Provenance } from './verifying/provenance.js';

/** How much of what is held must be sent again to show that a response carries on from it. */
export const OVERLAP_BYTES = 64 * 1024;

/** Who sent some bytes. */
export interface Sender {
  server: string;
  version: string;
  credentialed: boolean;
  withheld: boolean;
  /** Bytes that it is known to get wrong. */
  readonly barred: Extents;
}

/** A response that was accepted, without its body. */
export interface Accepted extends Pick<Reply, 'url' | 'head' | 'credentialed'> {
  version: string;
}

export interface AssemblyEvents {
  /** Throws to refuse the response after all. */
  accepted(): void;
  grown(): void;
  replaced(span: Span): void;
}

/** Puts the bytes of many connections into one partial, each byte once, and remembers whose they are. */
export class Assembly {
  /** The latest of each server. */
  readonly responses = new Map<string, Accepted>();
  provenance = new Provenance();
  /** Held bytes that are to be fetched again, to be compared. */
  toRefetch: Extents = [];
  /** Held bytes that nobody may read before the file is verified. */
  withheld: Extents = [];
  /** Bytes that are not fetched for now, because an older version may have them. */
  deferred: Extents = [];
  /** Where the partial's copied bytes are from, and those of them that are likeliest to be wrong. */
  older: { name: string; guessed: Extents } = { name: 'an older version', guessed: [] };
  /** The content coding of the bytes, once a reply has been accepted. */
  coding: string | undefined;
  /** The size is only where a close-delimited body stopped. */
  sizeIsGuess = false;
  /** Its bytes are from several responses, tied together only by an overlap or by a digest from elsewhere. */
  isSpliced = false;
  /** Counts the times that held bytes were overwritten with others. */
  revision = 0;
  /** Spans that are being written. A second writer could change their bytes after they were hashed. */
  #writing: Extents = [];
  /** Some copied bytes are from another URL's file, or from an earlier run, whose source is unknown. */
  #hasForeignCopies: boolean;
  readonly #toFetch = new WeakMap<Extents, { inputs: unknown[]; extents: Extents }>();

  constructor(
    readonly partial: Partial,
    readonly expectation: Expectation,
    private readonly events: AssemblyEvents,
  ) {
    if (!checkOfCopies(expectation)) partial.dropCopies([WHOLE]);
    this.#hasForeignCopies = partial.copied.length > 0;
  }

  get whole(): Span {
    return { start: 0, end: this.partial.size ?? Infinity };
  }

  /** The servers that have sent all of the file by themselves. */
  get soleSenders(): string[] {
    return this.isSpliced ? [] : this.provenance.sendersOf(this.whole);
  }

  /** Piece hashes are of the file itself, not of a compressed form. */
  get checksPieces(): boolean {
    return !this.coding && checkablePieces(this.expectation) !== undefined;
  }

  /** Readers will get little more until the whole file is verified. */
  get awaitsCopies(): boolean {
    return this.deferred.length > 0 || this.partial.copied.length > 0;
  }

  isWhole(wanted: Extents): boolean {
    return runEnd(wanted, 0) >= this.whole.end;
  }

  /** What must be fetched before these bytes can be read. */
  lacking(wanted: Extents): Extents {
    const needed = intersect(roundOut(wanted, checkablePieces(this.expectation)), [this.whole]);
    const missing = subtract(needed, this.partial.extents);
    return this.toRefetch.length > 0 ? union(missing, this.toRefetch) : missing;
  }

  /** What is lacking and not deferred. It is asked for many times between two writes. */
  toFetch(wanted: Extents): Extents {
    const { partial, toRefetch, deferred, expectation } = this;
    const inputs = [
      partial.extents,
      partial.size,
      toRefetch,
      deferred,
      checkablePieces(expectation),
    ];
    const known = this.#toFetch.get(wanted);
    if (known?.inputs.every((input, at) => input === inputs[at])) return known.extents;
    const extents = subtract(this.lacking(wanted), deferred);
    this.#toFetch.set(wanted, { inputs, extents });
    return extents;
  }

  hasRoomFor(size: number): boolean {
    const { partial } = this;
    return size === (partial.size ?? size) && size >= (partial.extents.at(-1)?.end ?? 0);
  }

  accept(server: string, response: Accepted, { size, coding }: Placement): void {
    if (size !== undefined) this.sizeIsGuess = false;
    this.partial.size ??= size;
    this.coding = coding;
    this.responses.set(server, response);
    this.events.accepted();
  }

  /** Where to ask from, so that the bytes at `offset` come after some that are held. */
  overlapBefore(offset: number): number {
    const held = this.partial.extents.findLast(({ end }) => end <= offset);
    return held ? Math.max(held.start, held.end - OVERLAP_BYTES) : offset;
  }

  /** Throws unless a response that starts here begins with held bytes, if there are any. */
  expectOverlap(start: number): void {
    if (this.partial.heldBytes === 0) return;
    if (runEnd(this.partial.extents, start) === start) throw changed();
    this.isSpliced ||= start > 0;
  }

  /** Throws if these bytes differ from any that are held in their place. */
  async confirm(offset: number, chunks: Chunks): Promise<void> {
    const arrived = { start: offset, end: offset + byteLength(chunks) };
    for (const span of intersect([arrived], this.partial.extents)) {
      const offered = Buffer.concat(sliceChunks(chunks, span.start - offset, span.end - offset));
      if (!offered.equals(await this.partial.file.read(span))) throw changed();
    }
  }

  /** Returns how many of the bytes were needed. */
  async write(offset: number, chunks: Chunks, sender: Sender): Promise<number> {
    const arrived = [{ start: offset, end: offset + byteLength(chunks) }];
    const needed = subtract(
      intersect(this.lacking(arrived), arrived),
      union(this.#writing, sender.barred),
    );
    if (needed.length === 0) return 0;
    this.#attribute(sender);
    if (sender.withheld) this.withheld = union(this.withheld, needed);
    this.#writing = union(this.#writing, needed);
    try {
      for (const span of needed) {
        const bytes = sliceChunks(chunks, span.start - offset, span.end - offset);
        if (this.toRefetch.length > 0)
          await this.#compare(span, Buffer.concat(bytes), sender.server);
        else await this.partial.write(span.start, bytes);
        this.provenance.record(sender.server, span);
      }
    } finally {
      this.#writing = subtract(this.#writing, needed);
    }
    this.events.grown();
    return byteCount(needed);
  }

  noteOlderVersion({ name, speaksForUrl }: OlderVersion, guessed: Extents): void {
    this.older = { name, guessed };
    this.#hasForeignCopies ||= !speaksForUrl;
  }

  /** Writes those of an older version's bytes that are deferred. */
  async copy(offset: number, chunks: Chunks): Promise<void> {
    const offered = intersect([{ start: offset, end: offset + byteLength(chunks) }], this.deferred);
    const needed = subtract(subtract(offered, this.partial.extents), this.#writing);
    this.#writing = union(this.#writing, needed);
    try {
      for (const { start, end } of needed)
        await this.partial.write(start, sliceChunks(chunks, start - offset, end - offset), {
          isCopy: true,
        });
    } finally {
      this.#writing = subtract(this.#writing, needed);
      this.fetchAfterAll(subtract(needed, this.deferred));
    }
    this.events.grown();
  }

  /** These bytes are to come from a server, whatever an older version has or has given. */
  fetchAfterAll(extents: Extents): void {
    this.deferred = subtract(this.deferred, extents);
    if (intersect(this.partial.copied, extents).length === 0) return;
    this.partial.dropCopies(extents);
    this.revision++;
  }

  noteCopiesVerified(): void {
    this.isSpliced ||= this.#hasForeignCopies;
    this.partial.noteCopiesVerified();
  }

  async drop(span: Span): Promise<void> {
    this.provenance.forget(span);
    await this.partial.drop([span]);
  }

  /** Starts again from nothing, for a file of another size. */
  async reset(): Promise<void> {
    this.partial.size = this.coding = undefined;
    this.sizeIsGuess = false;
    this.provenance = new Provenance();
    this.withheld = this.deferred = [];
    this.noteReplaced(WHOLE);
    await this.partial.drop([WHOLE]);
  }

  /** What was read or copied of this span is not what the file will have. */
  noteReplaced(span: Span): void {
    this.revision++;
    this.events.replaced(span);
  }

  #attribute({ version, credentialed }: Sender): void {
    const { partial } = this;
    if (partial.extents.length === 0 && this.#writing.length === 0) partial.version = version;
    else if (partial.version !== version) partial.version = undefined;
    partial.private ||= credentialed;
  }

  async #compare(span: Span, offered: Buffer, challenger: string): Promise<void> {
    const held = await this.partial.file.read(span);
    if (!held.equals(offered)) {
      const first = held.findIndex((byte, index) => byte !== offered[index]);
      const differing = { start: span.start + first, end: span.end };
      const bytes = { held: held.readUInt8(first), offered: offered.readUInt8(first) };
      this.provenance.dispute(differing.start, bytes, challenger);
      this.provenance.forget(differing);
      this.noteReplaced(differing);
      await this.partial.write(span.start, [offered]);
    }
    this.toRefetch = subtract(this.toRefetch, [span]);
  }
}
