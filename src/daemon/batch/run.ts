import { setMaxListeners } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Logger } from 'pino';
import { redactUrl } from '../../http/url.js';
import type { FileInput, Prefetched } from '../../protocol/jobs.js';
import { Condition } from '../condition.js';
import { FileTask, type Outcome, type TaskContext } from './file-task.js';
import type { Item } from './item-table.js';
import type { Finished, Ledger } from './ledger.js';
import { Queue, type Turn } from './queue.js';
import { walkRepository } from './repository-task.js';

/** A crash forgets at most this many results. Their files are held, so doing them again is free. */
const MAX_UNWRITTEN = 256;
const WRITE_INTERVAL_MS = 1000;

export interface RunContext extends TaskContext {
  concurrency?: number;
}

/** Works through the pending items of one job, a few at a time. */
export class Run {
  readonly filesUnderWay = new Set<FileTask>();
  /**
   * The controller of each running item. There is one for each page of items, because a signal keeps
   * its listeners alive.
   */
  readonly #active = new Map<Item, AbortController>();
  /** By the position of their repository. */
  readonly #generations = new Map<number, Prefetched>();
  readonly #changed = new Condition();
  #unwritten: Finished[] = [];
  #writtenAt = performance.now();
  #isHalted = false;

  constructor(
    private readonly id: string,
    private readonly ledger: Ledger,
    private readonly context: RunContext,
    private readonly log: Logger,
  ) {}

  async work(): Promise<'finished' | 'halted'> {
    try {
      await this.#startAll();
      if (!this.#isHalted) await this.#endGenerations();
      return this.#isHalted ? 'halted' : 'finished';
    } finally {
      this.halt();
      while (this.#active.size > 0) await this.#changed.wait();
      this.write();
    }
  }

  /** What is under way stays pending. */
  halt(): void {
    this.#isHalted = true;
    for (const controller of this.#active.values()) controller.abort();
  }

  /** Brings the index up to date. */
  write(): void {
    if (this.#unwritten.length === 0) return;
    this.ledger.record(this.id, this.#unwritten, this.context.wants);
    this.#unwritten = [];
    this.#writtenAt = performance.now();
  }

  /** Starts each item in its turn. Any item under way may yet add more. */
  async #startAll(): Promise<void> {
    const queue = new Queue(this.context.cache.upstream.hosts, this.context.concurrency);
    for (let after = 0; ;) {
      const page = this.ledger.items.pending(this.id, after);
      const controller = new AbortController();
      setMaxListeners(0, controller.signal);
      for (const item of page) {
        const turn = await queue.turn(item.input.type === 'file' ? item.input.spec : {});
        if (this.#isHalted) {
          turn.end();
          return;
        }
        after = item.position;
        void this.#perform(item, turn, controller);
        const isDue = performance.now() - this.#writtenAt > WRITE_INTERVAL_MS;
        if (isDue || this.#unwritten.length >= MAX_UNWRITTEN) this.write();
      }
      // Hits need no I/O, and a long row of them would keep every other client waiting.
      if (page.length > 0) await nextTurn();
      else if (this.#unwritten.length > 0) this.write();
      else if (this.#active.size > 0) await this.#changed.wait();
      else return;
    }
  }

  async #endGenerations(): Promise<void> {
    for (const [position, generation] of this.#generations) {
      const isComplete = !this.ledger.items.hasFailedUnder(this.id, position);
      await this.context.repositories.prefetches.end(generation, isComplete);
    }
  }

  async #perform(item: Item, turn: Turn, controller: AbortController): Promise<void> {
    this.#active.set(item, controller);
    const outcome = await this.#outcomeOf(item, turn, controller.signal).finally(turn.end);
    if (!this.#isHalted) {
      this.#unwritten.push({ item, outcome });
      this.#report(outcome);
    }
    this.#active.delete(item);
    this.#changed.notify();
  }

  async #outcomeOf({ position, input }: Item, turn: Turn, signal: AbortSignal): Promise<Outcome> {
    if (input.type === 'repository') {
      const add = (inputs: FileInput[]): void => this.#add(inputs);
      return walkRepository(this.context, { position, input }, { add, signal });
    }
    if (input.partOf) this.#generations.set(input.partOf.position, input.partOf);
    const task = new FileTask(this.context, input);
    this.filesUnderWay.add(task);
    return task.run(signal, turn.received).finally(() => this.filesUnderWay.delete(task));
  }

  /** A repository's walk has applied the patterns itself, since they spare its indexes. */
  #add(inputs: FileInput[]): void {
    this.ledger.jobs.update(this.id, (job) => this.ledger.admit(job, inputs, () => true));
    this.#changed.notify();
  }

  /** Files that cost nothing are left out: a long list of them would flush the log on every run. */
  #report(outcome: Outcome): void {
    if (!('result' in outcome)) return;
    const { url, name, status, networkBytes, error, reason } = outcome.result;
    if (!error && networkBytes === 0) return;
    const facts = { job: this.id, url: redactUrl(url ?? name ?? ''), status, networkBytes };
    this.log[error ? 'warn' : 'info']({ ...facts, code: error?.code }, reason);
  }
}
