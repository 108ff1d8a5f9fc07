import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { asSemelError, hasCode, SemelError } from '../../errors.js';
import type { FileResult } from '../../protocol/fetch.js';
import { ALLOW_MISSING_HINT, DEFAULT_CHOICE, type ListRequest } from '../../protocol/repository.js';
import type { DaemonClient } from '../client.js';
import { Batch } from '../fetch/batch.js';
import type { Tracker } from '../progress.js';
import { FATAL, fetchMissing, type FetchFile } from './fetch-missing.js';
import { Journal } from './journal.js';
import { placementsOf, type Placement } from './placement.js';
import { lackOfSpace } from './plan.js';
import {
  emptyOutcome,
  joinOutcomes,
  keptResults,
  plannedResults,
  type MirrorOutcome,
} from './results.js';
import {
  abandonedIndexes,
  droppedIndexes,
  misleadingFiles,
  otherVersions,
  unlistedFiles,
  type Removal,
} from './retirement.js';
import { checkNamesDiffer, checkUpdate, namesOf, redirection } from './safeguards.js';
import { flagsOf, settingsFor } from './settings.js';
import { Staging } from './staging.js';
import {
  duringSwitch,
  listsOf,
  readSuites,
  readUnfinished,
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
  /** The root index of each suite. */
  urls: string[];
  request: Omit<ListRequest, 'url' | 'complete'>;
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

/** Brings a tree up to date. Unless every file of a suite arrives, its readers keep the generation that they had. */
export async function mirror(daemon: DaemonClient, options: MirrorOptions): Promise<MirrorOutcome> {
  const tree = new Tree(options.request.tree);
  const lock = options.dryRun ? undefined : await tree.lock(options.signal, options.onWait);
  try {
    return await new Sync(daemon, tree, options).run();
  } finally {
    lock?.release();
  }
}

class Sync {
  readonly #daemon: DaemonClient;
  readonly #tree: Tree;
  readonly #options: MirrorOptions;
  readonly #journal: Journal;
  readonly #staging: Staging;
  /** As they are now or, in a dry run, would be. */
  #suites: Suite[] = [];
  #unfinished: Unfinished[] = [];
  #hasWritten = false;

  constructor(daemon: DaemonClient, tree: Tree, options: MirrorOptions) {
    this.#daemon = daemon;
    this.#tree = tree;
    this.#options = options;
    this.#journal = new Journal(tree);
    this.#staging = new Staging(tree, this.#journal, daemon);
  }

  async run(): Promise<MirrorOutcome> {
    const { urls, request, dryRun, prunes } = this.#options;
    if (!dryRun) await this.#staging.recover();
    this.#suites = readSuites(this.#tree);
    this.#unfinished = readUnfinished(this.#tree);
    for (const suite of this.#suites)
      suite.packages = suite.packages.map((path) => this.#journal.intern(path));
    const placements = placementsOf(urls, request.bases, [...this.#suites, ...this.#unfinished]);
    const outcomes: MirrorOutcome[] = [];
    try {
      for (const placement of placements)
        outcomes.push(await this.#syncSuite(placement, placements));
      const outcome = joinOutcomes(outcomes);
      // Last, since a package that one suite drops may turn up in the next.
      if (prunes && outcomes.some(({ errors }) => errors.length === 0))
        outcome.removed = outcome.removed.concat(await this.#prune(outcome.removed));
      return outcome;
    } finally {
      if (this.#hasWritten) {
        this.#staging.close();
        await this.#journal.save();
      }
    }
  }

  /** One suite that is refused does not keep the others from their updates. */
  async #syncSuite(placement: Placement, all: Placement[]): Promise<MirrorOutcome> {
    const { choice = DEFAULT_CHOICE, include, exclude, keyring } = this.#options.request;
    const given: Settings = { choice, include, exclude, keyring };
    let found: Survey;
    try {
      found = await this.#survey(placement, all, given);
    } catch (error) {
      if (all.length === 1 || hasCode(error, ...FATAL)) throw error;
      this.#options.signal.throwIfAborted();
      return {
        ...emptyOutcome(),
        errors: [{ ...asSemelError(error).toJSON(), suite: placement.name }],
      };
    }
    const outcome = this.#outcomeBeforehand(found, given);
    const { dryRun } = this.#options;
    const lack = await lackOfSpace(this.#tree, found.plan.missing, this.#daemon, dryRun);
    if (lack && !dryRun) throw lack;
    if (!dryRun) return { ...outcome, ...(await this.#update(found, outcome, all.length > 1)) };

    if (lack) outcome.warnings.push(lack.message);
    this.#suites = this.#with(found, found.after);
    this.#unfinished = this.#unfinished.filter(({ name }) => name !== found.after.name);
    return {
      ...outcome,
      added: plannedResults(found.listing.generation, found.plan.missing, this.#tree),
      removed: this.#describe(this.#misleadingFiles(found, found.after)),
    };
  }

  async #survey(placement: Placement, all: Placement[], given: Settings): Promise<Survey> {
    const { request, verify: rereads, signal } = this.#options;
    const [suites, unfinished] = [this.#suites, this.#unfinished];
    const settings = request.force
      ? given
      : await settingsFor(placement.name, given, { suites, unfinished });
    const siblings = all.filter((one) => one !== placement).map(({ url }) => url);
    const state = { tree: this.#tree, journal: this.#journal, suites };
    const asked = { ...request, ...settings, siblings };
    const surveying = survey(this.#daemon, asked, placement, state, { rereads, signal });
    const found = await surveying.catch((cause: unknown) => {
      if (given.keyring || !hasCode(cause, 'no-signature', 'bad-signature')) throw cause;
      const hint =
        "The tree keeps the keys of an earlier --keyring. Name the publisher's current keys, or give --force to do without.";
      throw new SemelError(cause.code, cause.message, { hint, cause });
    });
    checkNamesDiffer(found, this.#tree, this.#journal);
    if (!request.force) checkUpdate(found, this.#tree, suites, placement === all.at(-1));
    return found;
  }

  async #update(
    found: Survey,
    outcome: MirrorOutcome,
    isOneOfSeveral: boolean,
  ): Promise<Partial<MirrorOutcome>> {
    const { name, settings, packages: paths } = found.after;
    const others = this.#unfinished.filter((run) => run.name !== name);
    this.#hasWritten = true;
    if (settings && found.plan.missing.length > 0) {
      this.#unfinished = [...others, { name, settings, paths }];
      await writeUnfinished(this.#tree, this.#unfinished);
    }
    const update = new Update(this.#tree, this.#journal, this.#staging, found.plan.missing);
    const results = await this.#fetch(found, update);
    const failed = results.filter(({ error }) => error);
    const { lost, absent } = update;
    const isHeld = (path: string): boolean => !lost.has(path) && !absent.has(path);
    // If every package is gone, the fault is more likely in the URL or the login.
    const mayGoOn = failed.length === lost.size && (paths.length === 0 || paths.some(isHeld));
    if (failed.length > 0 && !(mayGoOn && settings?.choice.allowMissing))
      return failedUpdate(
        results,
        update,
        lost.size > 0 && !settings?.choice.allowMissing,
        isOneOfSeveral ? name : undefined,
      );

    const { before, after } = found;
    const suite =
      lost.size + absent.size === 0
        ? after
        : {
            ...after,
            packages: paths.filter(isHeld),
            indexes: after.indexes.filter(isHeld),
            aliases: after.aliases.filter(isHeld),
            unwanted: after.unwanted.concat(otherVersions(before, lost)),
            ...(lost.size > 0 && { missing: [...lost].sort() }),
          };
    const removed = await this.#switchOver(found, suite, update);
    this.#unfinished = others;
    await writeUnfinished(this.#tree, others);
    if (isFromList(found)) for (const { warnings } of results) outcome.repeated.push(...warnings);
    const knownLost = new Set(before?.missing);
    for (const { name, error } of failed) {
      const warning = `left out ${namesOf([name ?? ''])}: ${error?.message ?? ''}`;
      outcome.warnings.push(warning);
      if (knownLost.has(name ?? '')) outcome.repeated.push(warning);
    }
    const added = failed.length > 0 ? results.filter(({ error }) => !error) : results;
    return { added, removed: this.#describe(removed) };
  }

  #fetch({ listing, plan }: Survey, update: Update): Promise<FileResult[]> {
    const { request, verify, jobs } = this.#options;
    const { network, offline, preferOffline } = request;
    const shared = { network, offline, preferOffline, verify };
    const batch = new Batch(this.#daemon, { shared, jobs });
    const fetch: FetchFile = (generation, file, tracker) =>
      update.fetch(batch, shared, generation, file, tracker);
    return fetchMissing(listing.generation, plan.missing, fetch, {
      ...this.#options,
      capacity: batch.capacity,
    }).finally(() => batch.close());
  }

  /** Returns what it removed. */
  async #switchOver(found: Survey, after: Suite, update: Update): Promise<Removal[]> {
    const { listing, before } = found;
    if (after.aliases.length > 0)
      for (const file of listing.files) if (file.aliases) await update.link(file);
    const retired = this.#misleadingFiles(found, after);
    const steps = update.steps(
      listing.generation.path,
      after,
      retired.map(({ path }) => path),
    );
    if (steps.length > 0)
      await writeSuites(this.#tree, this.#with(found, duringSwitch(before, after)));
    await this.#staging.switchOver(steps);
    for (const { path } of retired) this.#journal.forget(path);
    this.#suites = this.#with(found, after);
    if (steps.length > 0 || !isDeepStrictEqual(before, after))
      await writeSuites(this.#tree, this.#suites);
    return retired;
  }

  #misleadingFiles({ before, listing, staleIndexes }: Survey, after: Suite): Removal[] {
    return [...misleadingFiles(before, after, listing, this.#journal), ...staleIndexes];
  }

  /** A dry run has not removed the files of `already`, and must not count them twice. */
  async #prune(already: MirrorOutcome['removed']): Promise<MirrorOutcome['removed']> {
    const needed = [
      ...this.#suites.flatMap(listsOf),
      ...this.#unfinished.map(({ paths }) => paths),
    ];
    const entries = await unlistedFiles(needed, this.#journal);
    for (const { path } of this.#options.dryRun ? [] : entries) {
      this.#tree.remove(path);
      this.#journal.forget(path);
    }
    const counted = new Set(already.map(({ path }) => path));
    return this.#describe(entries).filter(({ path }) => !counted.has(path));
  }

  #with({ before }: Survey, suite: Suite): Suite[] {
    return [
      ...this.#suites.filter(({ name }) => name !== suite.name && name !== before?.name),
      suite,
    ];
  }

  #describe(entries: Removal[]): MirrorOutcome['removed'] {
    return entries.map(({ path, size }) => ({ path: this.#tree.placeOf(path), size }));
  }

  #outcomeBeforehand(found: Survey, given: Settings): MirrorOutcome {
    const { listing, plan, before, after, staleIndexes } = found;
    const { generation } = listing;
    const warnings = [
      ...listing.incidents,
      ...listing.warnings,
      ...[redirection(found) ?? []].flat(),
    ];
    for (const path of abandonedIndexes(this.#tree, after, listing, this.#journal)) {
      if (staleIndexes.some((stale) => stale.path === path)) continue;
      warnings.push(
        `remove ${this.#tree.placeOf(path)}: semel did not write this index, and does not update it`,
      );
    }
    const unchosen = droppedIndexes(after, listing, this.#journal);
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
    const directories = generation.prefix?.match(/[^/]+\//g) ?? [];
    const flat = directories.splice(directories.length - (after.flatDepth ?? 0)).join('');
    return {
      ...emptyOutcome(),
      kept: keptResults(generation, plan.kept, this.#tree, this.#options.verify),
      warnings,
      repeated: [
        ...listing.warnings.filter((warning) => before?.warnings.includes(warning)),
        ...(isFromList(found) ? listing.incidents : []),
      ],
      remembered: flagsOf(after.settings ?? given).filter((flag) => !flagsOf(given).includes(flag)),
      suites: [
        {
          index: this.#tree.placeOf(generation.path),
          root: join(this.#tree.directory, ...directories),
          ...(flat && { flatDirectory: flat }),
          signedBy: generation.signedBy,
        },
      ],
    };
  }
}

/** Whether the mirrors come from a list. One of those is always down, so their failures are not news. */
function isFromList({ listing }: Survey): boolean {
  return listing.generation.givenRoots.length === 0;
}

function failedUpdate(
  results: FileResult[],
  { waiting }: Update,
  mayBeLost: boolean,
  suite: string | undefined,
): Partial<MirrorOutcome> {
  const failed = results.filter(({ error }) => error);
  const arrived = results.filter(({ error }) => !error);
  const problem = `the tree's indexes were left as they were, because ${failed.length} of the files failed`;
  const again =
    'Run the command again: what has arrived is kept. The mirror may be in the middle of an update.';
  const hint = mayBeLost ? `${again} ${ALLOW_MISSING_HINT}` : again;
  const error = new SemelError(failed[0]?.error?.code ?? 'no-source', problem, { hint });
  return {
    added: arrived.filter(({ name }) => !waiting.has(name ?? '')),
    withheld: arrived
      .filter(({ name }) => waiting.has(name ?? ''))
      .map((one) => ({ ...one, path: null })),
    failed,
    errors: [{ ...error.toJSON(), suite }],
  };
}
