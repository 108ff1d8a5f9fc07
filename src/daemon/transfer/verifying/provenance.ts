import {
  covers,
  intersect,
  subtract,
  union,
  type Extents,
  type Span,
} from '../../../http/extents.js';

const MAX_STATEMENTS = 4096;

/** What one server sent for a byte on which servers disagree. */
interface Statement {
  server: string;
  offset: number;
  byte: number;
}

/** Which servers have sent exactly the bytes that are now on disk. */
export class Provenance {
  readonly #sent = new Map<string, Extents>();
  #statements: Statement[] = [];

  get servers(): string[] {
    return [...this.#sent.keys()];
  }

  of(server: string): Extents {
    return this.#sent.get(server) ?? [];
  }

  /** The servers that have sent all of a span. */
  sendersOf(span: Span): string[] {
    return this.servers.filter((server) => covers(this.of(server), [span]));
  }

  contributingTo(span: Span): string[] {
    return this.servers.filter((server) => intersect(this.of(server), [span]).length > 0);
  }

  record(server: string, span: Span): void {
    this.#sent.set(server, union(this.of(server), [span]));
  }

  forget(span: Span): void {
    for (const [server, extents] of this.#sent) this.#sent.set(server, subtract(extents, [span]));
  }

  /** `challenger` has `offered` at `offset`, where the disk has `held`. */
  dispute(offset: number, bytes: { held: number; offered: number }, challenger: string): void {
    const defenders = this.sendersOf({ start: offset, end: offset + 1 });
    this.#statements = [
      ...this.#statements.slice(-MAX_STATEMENTS),
      ...defenders.map((server) => ({ server, offset, byte: bytes.held })),
      { server: challenger, offset, byte: bytes.offered },
    ];
  }

  /** Once the file is verified: the servers that were wrong in a dispute. */
  async wrongServers(read: (span: Span) => Promise<Buffer>): Promise<Set<string>> {
    const wrongServers = new Set<string>();
    for (const { server, offset, byte } of this.#statements) {
      if (wrongServers.has(server)) continue;
      const [right] = await read({ start: offset, end: offset + 1 });
      if (right !== byte) wrongServers.add(server);
    }
    return wrongServers;
  }
}
