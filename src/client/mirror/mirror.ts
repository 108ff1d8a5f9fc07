import { isDeepStrictEqual } from 'node:util';
import { hasCode, SemelError } from '../../errors.js';
import { rootIndexPath } from '../../formats/repository/layout.js';
import { parseUrl } from '../../http/url.js';
import type { FileResult } from '../../protocol/fetch.js';
import { DEFAULT_CHOICE, type ListRequest } from '../../protocol/repository.js';
import type { DaemonClient } from '../client.js';
import { Batch } from '../fetch/batch.js';
import type { Tracker } from '../progress.js';
import { fetchMissing, type FetchFile } from './fetch-missing.js';
import { Journal } from './journal.js';
import { lackOfSpace } from './plan.js';
import { keptResults, plannedResults, type MirrorOutcome } from './results.js';
import { abandoned, dropped, misleading, unlisted, type Removal } from './retirement.js';
import { checkNamesDiffer, checkUpdate, namesOf, redirection } from './safeguards.js';
import { flagsOf, settingsFor } from './settings.js';
import { Staging } from './staging.js';
import {
  duringSwitch,
  listsOf,
  readSuites,
  readUnfinished,
  suiteName,
  writeSuites,
  writeUnfinished,
  type Settings,
  type Suite,
  type Unfinished,
} from './suites.js';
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
  jobs?: number;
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
  /** Of the other suites. */
  #unfinished: Unfinished[] = [];
  #remembered: string[] = [];

  constructor(daemon: DaemonClient, tree: Tree, options: MirrorOptions) {
    this.#daemon = daemon;
    this.#tree = tree;
    this.#options = options;
    this.#journal = new Journal(tree);
    this.#staging = new Staging(tree, this.#journal, daemon);
  }

  async preview(): Promise<MirrorOutcome> {
    const found = await this.#survey();
    const { listing, plan, after } = found;
    const outcome = this.#outcomeBeforehand(found);
    const lack = await lackOfSpace(this.#tree, plan.missing, this.#daemon, true);
    if (lack) outcome.warnings.push(lack.message);
    const removed = [...this.#misleading(found), ...(await this.#unlisted(after))];
    return {
      ...outcome,
      added: plannedResults(listing.generation, plan.missing, this.#tree),
      removed: this.#describe(new Set(removed)),
    };
  }

  async run(): Promise<MirrorOutcome> {
    await this.#staging.recover();
    const found = await this.#survey();
    const lack = await lackOfSpace(this.#tree, found.plan.missing, this.#daemon, false);
    if (lack) throw lack;
    const { name, settings, packages: paths } = found.after;
    if (settings && found.plan.missing.length > 0)
      await writeUnfinished(this.#tree, [...this.#unfinished, { name, settings, paths }]);
    const update = new Update(this.#tree, this.#journal, this.#staging, found.plan.missing);
    try {
      const results = await this.#fetch(found, update);
      const outcome = this.#outcomeBeforehand(found);
      if (results.some(({ error }) => error)) return { ...outcome, ...unfinished(results, update) };
      const removed = await this.#switchOver(found, update);
      await writeUnfinished(this.#tree, this.#unfinished);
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

  async #survey(): Promise<Survey> {
    const { request, verify: rereads, signal } = this.#options;
    const { choice = DEFAULT_CHOICE, include, exclude, keyring, force } = request;
    const given: Settings = { choice, include, exclude, keyring };
    const name = suiteName(rootIndexPath(parseUrl(request.url)));
    const [suites, unfinished] = [readSuites(this.#tree), readUnfinished(this.#tree)];
    const settings = force ? given : await settingsFor(name, given, { suites, unfinished });
    for (const suite of suites)
      suite.packages = suite.packages.map((path) => this.#journal.intern(path));
    this.#suites = suites;
    this.#unfinished = unfinished.filter((run) => run.name !== name);
    this.#remembered = flagsOf(settings).filter((flag) => !flagsOf(given).includes(flag));

    const state = { tree: this.#tree, journal: this.#journal, suites };
    const found = await survey(this.#daemon, { ...request, ...settings }, state, {
      rereads,
      signal,
    }).catch((cause: unknown) => {
      if (keyring || !hasCode(cause, 'no-signature', 'bad-signature')) throw cause;
      const hint =
        "The tree keeps the keys of an earlier --keyring. Name the publisher's current keys, or give --force to do without.";
      throw new SemelError(cause.code, cause.message, { hint, cause });
    });
    checkNamesDiffer(found, this.#tree, this.#journal);
    if (!force) checkUpdate(found, this.#tree, suites);
    return found;
  }

  #fetch({ listing, plan }: Survey, update: Update): Promise<FileResult[]> {
    const {
      request: { network, offline, preferOffline },
      verify,
      jobs,
    } = this.#options;
    const shared = { network, offline, preferOffline, verify };
    const batch = new Batch(this.#daemon, { shared, jobs });
    const fetch: FetchFile = (generation, file, tracker) =>
      update.fetch(batch, shared, { generation, file, tracker });
    return fetchMissing(listing.generation, plan.missing, fetch, {
      ...this.#options,
      capacity: batch.capacity,
    }).finally(() => batch.close());
  }

  /** Returns what it removed. */
  async #switchOver(found: Survey, update: Update): Promise<Removal[]> {
    const { listing, before, after } = found;
    for (const file of listing.files) if (file.aliases) await update.link(file);
    const retired = this.#misleading(found);
    const steps = update.steps(
      listing.generation.path,
      after,
      retired.map(({ path }) => path),
    );
    if (steps.length > 0) await writeSuites(this.#tree, this.#with(duringSwitch(before, after)));
    await this.#staging.switchOver(steps);
    for (const { path } of retired) this.#journal.forget(path);
    if (steps.length === 0 && isDeepStrictEqual(before, after)) return retired;
    const packages = after.packages.filter((path) => !update.absent.has(path));
    await writeSuites(this.#tree, this.#with({ ...after, packages }));
    return retired;
  }

  #misleading({ before, after, listing, staleIndexes }: Survey): Removal[] {
    return [...misleading(before, after, listing, this.#journal), ...staleIndexes];
  }

  async #unlisted(after: Suite): Promise<Removal[]> {
    if (!this.#options.prunes) return [];
    const awaited = this.#unfinished.map(({ paths }) => paths);
    return unlisted([...this.#with(after).flatMap(listsOf), ...awaited], this.#journal);
  }

  #with(suite: Suite): Suite[] {
    return [...this.#suites.filter(({ name }) => name !== suite.name), suite];
  }

  #describe(entries: Iterable<Removal>): MirrorOutcome['removed'] {
    return Array.from(entries, ({ path, size }) => ({ path: this.#tree.placeOf(path), size }));
  }

  #outcomeBeforehand(found: Survey): MirrorOutcome {
    const { listing, plan, before, after, staleIndexes } = found;
    const { generation } = listing;
    const warnings = [...listing.warnings, ...[redirection(found) ?? []].flat()];
    for (const path of abandoned(this.#tree, after, listing, this.#journal)) {
      if (staleIndexes.some((stale) => stale.path === path)) continue;
      warnings.push(
        `remove ${this.#tree.placeOf(path)}: semel did not write this index, and does not update it`,
      );
    }
    const unchosen = dropped(after, listing, this.#journal);
    if (unchosen.length > 0) {
      warnings.push(
        `an earlier run chose ${namesOf(unchosen)}, which this one does not keep up; --delete removes that`,
      );
    }
    if (before?.settings?.keyring && !after.settings?.keyring) {
      warnings.push(
        '--force without --keyring drops the keys of the tree, so nothing checks who signed it',
      );
    }
    const kept = keptResults(generation, plan.kept, this.#tree, this.#options.verify);
    const { signedBy } = generation;
    return {
      added: [],
      kept,
      failed: [],
      withheld: [],
      removed: [],
      warnings,
      remembered: this.#remembered,
      signedBy,
    };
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
