import { basename } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { asSemelError, SemelError } from '../../errors.js';
import { isHttpUrl, parseUrl, redactUrl } from '../../http/url.js';
import type { JobInput } from '../../protocol/jobs.js';
import { DEFAULT_CHOICE, type RepositoryRequest } from '../../protocol/repository.js';
import { expandSources, isUrl } from '../digest/sources.js';
import { itemsOf, type Item } from '../../client/fetch/items.js';
import { listedItems } from '../fetch/list.js';
import { originOf } from '../../client/input.js';
import { isLockFile } from '../lock-files.js';
import { printError, raiseExitCode } from '../terminal.js';
import { lockedInputs } from './locks.js';
import { summedInputs, type SumsOptions } from './sums.js';

const MAX_NAMES_IN_LABEL = 3;

/** All that a prefetch was told to get. */
export interface Wanted extends Pick<RepositoryRequest, 'choice' | 'allowStale'> {
  /** URLs, lock files, Metalinks and patterns. */
  sources: string[];
  allPlatforms: boolean;
  lists: string[];
  sums: string[];
  repositories: string[];
  bases: string[];
}

export function checkWanted(wanted: Wanted): void {
  const { lists, sums, repositories, bases } = wanted;
  const refuse = (message: string, hint: string): SemelError =>
    new SemelError('usage', message, { hint });
  if (namesIn(wanted).length === 0) {
    throw refuse(
      'there is nothing to prefetch',
      'Give a URL, a lock file, a Metalink, -i LIST, --sums FILE or --repo URL.',
    );
  }
  for (const url of [...bases, ...repositories, ...sums.filter(isUrl)]) parseUrl(url);
  if (bases.length > 0 && sums.length + repositories.length === 0) {
    throw refuse(
      '--base needs --sums or --repo',
      'In a URL list, mirrors go on one line, separated by tabs.',
    );
  }
  const { choice = DEFAULT_CHOICE, allowStale } = wanted;
  if (repositories.length === 0 && (allowStale || !isDeepStrictEqual(choice, DEFAULT_CHOICE))) {
    throw refuse(
      '--arch, --component, --sources, --contents, --newest, --with-deps, --allow-missing and --allow-stale need --repo',
      'To choose among other files, use --include and --exclude.',
    );
  }
  if (bases.length === 0 && !sums.every(isHttpUrl)) {
    throw refuse(
      'a checksum list on disk needs --base',
      'Give the URL of the directory that it describes.',
    );
  }
  if ([...lists, ...sums].filter((name) => name === '-').length > 1) {
    throw refuse('standard input can be read only once', 'Save one of the lists to a file.');
  }
}

/** Names the job in listings. */
export function labelOf(wanted: Wanted): string {
  const names = namesIn(wanted);
  const shown = names
    .slice(0, MAX_NAMES_IN_LABEL)
    .map((name) => (isUrl(name) ? redactUrl(name) : basename(originOf(name))));
  const more = names.length - shown.length;
  return shown.join(', ') + (more > 0 ? ` and ${more} more` : '');
}

/** Yields the inputs lazily. One that cannot be read is yielded as a problem, and the others go on. */
export async function* inputsOf(
  { sources, lists, sums, repositories, bases, choice, allowStale, allPlatforms }: Wanted,
  options: Omit<SumsOptions, 'bases'>,
): AsyncGenerator<JobInput> {
  for (const { name, error } of await expandSources(sources)) {
    if (error) yield inputOf({ spec: {}, error });
    else if (isUrl(name) || !isLockFile(name)) yield* (await itemsOf(name)).map(inputOf);
    else yield* orProblem(lockedInputs(name, { ...options, allPlatforms }));
  }
  for (const list of lists) {
    for await (const item of listedItems(list)) yield inputOf(item);
  }
  for (const list of sums) yield* orProblem(summedInputs(list, { ...options, bases }));
  for (const url of repositories) {
    const siblings = repositories.filter((other) => other !== url);
    yield { type: 'repository', url, bases, siblings, choice, allowStale };
  }
}

async function* orProblem(inputs: AsyncIterable<JobInput>): AsyncGenerator<JobInput> {
  try {
    yield* inputs;
  } catch (error) {
    yield { type: 'problem', error: asSemelError(error).toJSON() };
  }
}

function inputOf({ spec, headers, error }: Item): JobInput {
  if (error) return { type: 'problem', error: error.toJSON() };
  return { type: 'file', spec, headers, local: spec.url === undefined };
}

function namesIn({ sources, lists, sums, repositories }: Wanted): string[] {
  return [...sources, ...lists, ...sums, ...repositories];
}

/** Tells of unreadable inputs at once, since nobody may ever ask for the results of a detached job. */
export async function* reportingProblems(
  inputs: AsyncIterable<JobInput>,
): AsyncGenerator<JobInput> {
  for await (const input of inputs) {
    if (input.type === 'problem') {
      printError(input.error);
      raiseExitCode(input.error);
    }
    yield input;
  }
}
