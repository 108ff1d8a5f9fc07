import type { Extents, Span } from '../../../http/extents.js';
import type { Partial } from '../../store/files/partial.js';
import type { PartialRow } from '../../store/index/files.js';
import type { Store } from '../../store/store.js';
import type { DeltaSources } from '../../transfer/delta/delta.js';
import type { Expectation } from '../../transfer/expectation.js';
import { Transfer } from '../../transfer/transfer.js';
import type { Hosts } from '../../upstream/hosts.js';

/** A partial at one moment. */
export interface PartialState {
  /** A `running` transfer has no connection that adds to it just now. A `closing` one is being stored or saved. */
  state: 'receiving' | 'running' | 'closing' | 'resting';
  size: number | undefined;
  version: string | undefined;
  identity: string | undefined;
  private: boolean;
  held: Extents;
  /** What is held, and what is about to be. */
  expected: Extents;
  /** For each connection, the bytes that it has yet to bring. */
  underWay: readonly Span[];
  transfer?: Transfer;
  row?: PartialRow;
}

/** The running transfers, and the partials at rest, by the digests and versions that name them. */
export class InFlight {
  readonly #transfers = new Set<Transfer>();

  constructor(
    private readonly store: Store,
    private readonly hosts: Hosts,
  ) {}

  get count(): number {
    return this.#transfers.size;
  }

  get transfers(): Transfer[] {
    return [...this.#transfers];
  }

  /** Transfers before partials at rest, and earlier names before later ones. */
  named(names: readonly string[]): PartialState[] {
    if (names.length === 0) return [];
    const transfers = new Set(names.flatMap((name) => this.#transfersNamed(name)));
    const rows = names.flatMap((name) => this.store.partials.named(name));
    return [...[...transfers].map(stateOfTransfer), ...rows.map(stateOfRow)];
  }

  /** Resolves when a transfer with one of these names has finished closing. Undefined if none is closing. */
  closing(names: readonly string[]): Promise<undefined> | undefined {
    const closing = names
      .flatMap((name) => this.#transfersNamed(name))
      .find(({ isOver }) => isOver);
    return closing?.ended.then(() => undefined);
  }

  start(partial: Partial, expectation: Expectation, older?: DeltaSources): Transfer {
    const transfer = new Transfer(this.store, this.hosts, partial, expectation, older);
    this.#transfers.add(transfer);
    void transfer.ended.then(() => this.#transfers.delete(transfer));
    return transfer;
  }

  /** Throws away the bytes of a version that its URL no longer has. Those who are reading them may finish. */
  retire(version: string): void {
    for (const row of this.store.partials.named(version)) this.store.leases.remove(row);
    for (const { partial, ended } of this.#transfersNamed(version)) {
      partial.transient = true;
      // A transfer that is closing already will not see `transient`, so its partial is removed
      // afterwards.
      void ended.then(() => {
        const row = this.store.files.get(partial.id);
        if (row) this.store.leases.remove(row);
      });
    }
  }

  async stopAll(): Promise<void> {
    await Promise.all([...this.#transfers].map((transfer) => transfer.stop()));
  }

  #transfersNamed(name: string): Transfer[] {
    return [...this.#transfers].filter(
      ({ partial, isPassingOn }) =>
        !isPassingOn && (partial.identity === name || partial.version === name),
    );
  }
}

function stateOfTransfer(transfer: Transfer): PartialState {
  const { partial, isOver, isReceiving, expected, underWay } = transfer;
  const { size, version, identity, extents: held } = partial;
  const state = isOver ? 'closing' : isReceiving && !partial.isComplete ? 'receiving' : 'running';
  return {
    state,
    size,
    version,
    identity,
    private: partial.private,
    held,
    expected,
    underWay,
    transfer,
  };
}

function stateOfRow(row: PartialRow): PartialState {
  const { size, version, identity, extents: held } = row;
  return {
    state: 'resting',
    size,
    version,
    identity,
    private: row.private,
    held,
    expected: held,
    underWay: [],
    row,
  };
}
