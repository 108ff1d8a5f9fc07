import { SemelError } from '../../errors.js';
import { redactUrl } from '../../http/url.js';
import type { FileResult } from '../../protocol/fetch.js';
import type { ListRequest } from '../../protocol/repository.js';
import type { DaemonClient } from '../client.js';
import type { Tracker } from '../progress.js';
import { fetchMissing, type FetchFile } from './fetch-missing.js';
import { Journal, type JournalEntry } from './journal.js';
import { lackOfSpace } from './plan.js';
import { keptResult, plannedResult, type MirrorOutcome } from './results.js';
import { abandoned, dropped, misleading, unlisted } from './retirement.js';
import { Staging } from './staging.js';
import { duringSwitch, readSuites, writeSuites, type Suite } from './suites.js';
import { survey, type Survey } from './survey.js';
import { Tree } from './tree.js';
import { Update } from './update.js';

export interface MirrorOptions {
  request: Omit<ListRequest, 'complete'>;
  /** Remove what no suite of the tree lists any more. */
  prunes: boolean;
  dryRun: boolean;
  /** Hash every file of the tree again. */
  verify: boolean;
  jobs: number;
  tracker: Tracker;
  /** Called if another run has the tree. */
  onWait: () => void;
  signal: AbortSignal;
}

/** Brings a tree up to date with a repository. Unless every file arrives, readers keep the generation that they had. */
export async function mirror(daemon: DaemonClient, options: MirrorOptions): Promise<MirrorOutcome> {
  const tree = new Tree(options.request.tree);
  if (options.dryRun) return new Sync(daemon, tree, options).preview();
  const lock = await tree.lock(options.signal, options.onWait);
  try {
    return await new Sync(daemon, tree, options).run();
  } finally {
    lock.release();
  }
}

class Sync {
  readonly #daemon: DaemonClient;
  readonly #tree: Tree;
  readonly #options: MirrorOptions;
  readonly #journal: Journal;
  readonly #staging: Staging;
  #suites: Suite[] = [];

  constructor(daemon: DaemonClient, tree: Tree, options: MirrorOptions) {
    this.#daemon = daemon;
    this.#tree = tree;
    this.#options = options;
    this.#journal = new Journal(tree);
    this.#staging = new Staging(tree, this.#journal);
  }

  async preview(): Promise<MirrorOutcome> {
    const found = await this.#survey();
    const { listing, plan, before, after } = found;
    const outcome = this.#outcomeBeforehand(found);
    const lack = lackOfSpace(this.#tree.directory, plan.missing);
    if (lack) outcome.warnings.push(lack.message);
    // Whether a package has a signature shows only when that is asked for.
    const listed = plan.missing.filter(({ digests }) => digests.length > 0);
    const removed = [
      ...misleading(before, after, listing, this.#journal),
      ...(await this.#unlisted(after)),
    ];
    return {
      ...outcome,
      added: listed.map((file) => plannedResult(listing.generation, file, this.#tree)),
      removed: this.#describe(new Set(removed)),
    };
  }

  async run(): Promise<MirrorOutcome> {
    await this.#staging.recover();
    const found = await this.#survey();
    const lack = lackOfSpace(this.#tree.directory, found.plan.missing);
    if (lack) throw lack;
    const update = new Update(this.#tree, this.#journal, this.#staging);
    try {
      const results = await this.#fetch(found, update);
      const outcome = this.#outcomeBeforehand(found);
      if (results.some(({ error }) => error)) return { ...outcome, ...unfinished(results, update) };
      const removed = await this.#switchOver(found, update);
      for (const entry of await this.#unlisted(found.after)) {
        this.#tree.remove(entry.path);
        this.#journal.forget(entry.path);
        removed.push(entry);
      }
      return { ...outcome, added: results, removed: this.#describe(removed) };
    } finally {
      this.#staging.close();
      await this.#journal.save();
    }
  }

  #survey(): Promise<Survey> {
    const { request, verify: rereads, signal } = this.#options;
    this.#suites = readSuites(this.#tree);
    const state = { journal: this.#journal, suites: this.#suites };
    return survey(this.#daemon, request, state, { rereads, signal });
  }

  #fetch({ listing, plan }: Survey, update: Update): Promise<FileResult[]> {
    const { network, offline } = this.#options.request;
    const request = { network, offline, verify: this.#options.verify };
    const fetch: FetchFile = (generation, file, tracker) =>
      update.fetch(this.#daemon, request, { generation, file, tracker });
    return fetchMissing(listing.generation, plan.missing, fetch, this.#options);
  }

  /** Returns what it removed. */
  async #switchOver({ listing, before, after }: Survey, update: Update): Promise<JournalEntry[]> {
    for (const file of listing.files) await update.link(file);
    const retired = misleading(before, after, listing, this.#journal);
    const steps = update.steps(
      listing,
      retired.map(({ path }) => path),
    );
    if (steps.length > 0) await writeSuites(this.#tree, this.#with(duringSwitch(before, after)));
    await this.#staging.switchOver(steps);
    for (const { path } of retired) this.#journal.forget(path);
    if (steps.length === 0 && before?.packages === after.packages) return retired;
    const packages = after.packages.filter((path) => !update.absent.has(path));
    await writeSuites(this.#tree, this.#with({ ...after, packages }));
    return retired;
  }

  async #unlisted(after: Suite): Promise<JournalEntry[]> {
    return this.#options.prunes ? unlisted(this.#with(after), this.#journal) : [];
  }

  #with(suite: Suite): Suite[] {
    return [...this.#suites.filter(({ name }) => name !== suite.name), suite];
  }

  #describe(entries: Iterable<JournalEntry>): MirrorOutcome['removed'] {
    return Array.from(entries, ({ path, size }) => ({ path: this.#tree.placeOf(path), size }));
  }

  #outcomeBeforehand({ listing, plan, after }: Survey): MirrorOutcome {
    const { generation, files } = listing;
    const warnings = [...listing.warnings];
    const elsewhere = files.find(({ location }) => location?.includes('://'))?.location;
    if (elsewhere) {
      warnings.push(
        `the index sends clients to other servers (xml:base), as for ${redactUrl(elsewhere)}`,
      );
    }
    for (const place of abandoned(this.#tree.directory, after, listing, this.#journal)) {
      warnings.push(`remove ${place}: semel did not write this index, and does not update it`);
    }
    const [first, ...others] = dropped(after, listing, this.#journal);
    if (first) {
      const named = others.length > 0 ? `${first} and ${others.length} more` : first;
      warnings.push(
        `an earlier run chose ${named}, which this one no longer keeps up; name all of a suite's architectures and components in one run`,
      );
    }
    const kept = plan.kept.map((file) => keptResult(generation, file, this.#tree));
    const { signedBy } = generation;
    return { added: [], kept, failed: [], withheld: [], removed: [], warnings, signedBy };
  }
}

function unfinished(results: FileResult[], { waiting }: Update): Partial<MirrorOutcome> {
  const failed = results.filter(({ error }) => error);
  const arrived = results.filter(({ error }) => !error);
  const problem = `the tree's indexes were left as they were, because ${failed.length} of the files failed`;
  const hint =
    'Run the command again: what has arrived is kept. The mirror may be in the middle of an update.';
  return {
    added: arrived.filter(({ name }) => !waiting.has(name ?? '')),
    withheld: arrived
      .filter(({ name }) => waiting.has(name ?? ''))
      .map((one) => ({ ...one, path: null })),
    failed,
    error: new SemelError(failed[0]?.error?.code ?? 'no-source', problem, { hint }).toJSON(),
  };
}
