import { hasCode, messageOf } from '../../../errors.js';
import type { FileDescription } from '../../../formats/description.js';
import type { RootIndex } from '../../../formats/repository/format.js';
import { signedSet } from '../../../formats/repository/layout.js';
import { parseUrl, redactUrl } from '../../../http/url.js';
import {
  urlUnder,
  withFirstRoot,
  withoutQuery,
  type Generation,
  type RepositoryFile,
} from '../../../protocol/repository.js';
import { Verifier } from '../../../signatures/verifier.js';
import { shunnedLast } from '../mirrors.js';
import { isAbsent, isMissing } from '../missing.js';
import type { Blob } from '../../store/files/blob.js';
import { contradictedClaim, mismatch } from '../../transfer/expectation.js';
import type { Roots } from './roots.js';
import { contentsBeside, othersInSet, readSigned } from './signed-set.js';
import { checkSuccessor, stalenessOf } from '../staleness.js';
import { namesOfRootIndex, rootIndexInTree } from './tree-index.js';
import type { WalkClient } from './client.js';
import { guardsTree, type WalkOptions } from './options.js';

const SUITES_INDEX = /^(dists\/[^/]+\/).+\/binary-[^/]+\/Packages/;

/** The root index that a walk goes by. */
export interface Start {
  generation: Generation;
  /** Of the root, at the mirror that sent it, without a login or a query. */
  root: string;
  index: RootIndex;
  /** From that one mirror, so that they belong together. */
  signedFiles: RepositoryFile[];
}

/** Asks each mirror for its own root index, and takes the first that will do. */
export async function findStart(
  client: WalkClient,
  roots: Roots,
  options: WalkOptions,
  now: number,
): Promise<Start> {
  const { keyring, signature, tree, allowStale, warn } = options;
  const { described } = roots;
  const [, suite] = SUITES_INDEX.exec(roots.path) ?? [];
  if (suite !== undefined && tree !== undefined)
    warn(`apt will find no Release file in this tree; to get one, name ${suite}InRelease instead`);
  const verifier = keyring && new Verifier(keyring, new Date(now));
  const inTree = tree === undefined ? undefined : await rootIndexInTree(tree, roots.path);

  const startAt = async (root: string, path: string, blob: Blob): Promise<Start> => {
    const origin = redactUrl(urlUnder(root, path));
    if (described) await checkAgainst(described, blob, origin);
    const mirror = { client, root, verifier, warn };
    const given = signature === undefined ? undefined : Buffer.from(signature, 'base64');
    const main = await readSigned(mirror, path, blob, given);
    if (guardsTree(options)) checkSuccessor(main.index, { origin, now, inTree });
    const staleness = allowStale ? undefined : stalenessOf(main.index, { origin, now, inTree });
    // A prefetch without keys only warns, since apt checks the date itself.
    if (staleness && (verifier || tree !== undefined)) throw staleness;
    if (staleness) warn(staleness.message);

    const contents = options.choice?.contents ? await contentsBeside(mirror, path) : [];
    const signedFiles = [...main.files, ...(await othersInSet(mirror, path, main)), ...contents];
    for (const member of signedSet(`/${path}`))
      client.forgetIfMissing(urlUnder(root, member.slice(1)));
    const generation = {
      path,
      sha256: blob.sha256,
      basis: blob.sha256,
      sender: root,
      givenRoots: roots.given,
      listedRoots: roots.listed,
      private: blob.private || root.includes('?'),
      signedBy: main.signedBy,
    };
    return {
      generation: withFirstRoot(generation, root),
      root: redactUrl(withoutQuery(root)),
      index: main.index,
      signedFiles,
    };
  };

  return atFirstMirror(client, roots, options, startAt);
}

/**
 * No mirror is waited for until each has had a quick try. One that lacks `InRelease` is asked for
 * `Release`, as by apt, and the other way round; a lone `Packages` is asked for in each compression.
 * A mirror whose root index will not do is not asked for another.
 */
async function atFirstMirror(
  client: WalkClient,
  { given, listed, path: named }: Roots,
  { warnOfMirror, signal }: WalkOptions,
  startAt: (root: string, path: string, blob: Blob) => Promise<Start>,
): Promise<Start> {
  const roots = [...given, ...listed];
  const fallbacks = namesOfRootIndex(named).filter((path) => path !== named);
  const failures = new Map<string, unknown>();
  // The three rounds: each mirror in haste, then for the other names, then with patience.
  const first = roots.map((root) => ({ root, path: named, isHasty: roots.length > 1 }));
  const renamed: typeof first = [];
  const patient: typeof first = [];
  const originOf = ({ root }: { root: string }): string => parseUrl(root).origin;
  for (const attempt of shunnedLast(client.hosts, originOf, first, renamed, patient)) {
    const { root, path, isHasty } = attempt;
    try {
      const read = (blob: Blob): Promise<Start> => startAt(root, path, blob);
      const start = await client.readCurrent(urlUnder(root, path), read, isHasty);
      failures.delete(root);
      // No warning for a mirror that lacked only the name which the chosen one lacks too.
      if (path !== named) for (const waiting of renamed) failures.delete(waiting.root);
      for (const failure of failures.values())
        warnOfMirror(`passed over a mirror: ${messageOf(failure)}`);
      return start;
    } catch (error) {
      signal.throwIfAborted();
      if (!isAbsent(error)) {
        failures.set(root, error);
        const mayPass = hasCode(error, 'network', 'timeout', 'http-status');
        if (isHasty && mayPass) patient.push({ ...attempt, isHasty: false });
      } else if (path === named) {
        failures.set(root, error);
        renamed.push(...fallbacks.map((other) => ({ ...attempt, path: other })));
      }
    }
  }
  const all = [...failures.values()];
  throw all.find((failure) => !isMissing(failure)) ?? all[0];
}

async function checkAgainst(file: FileDescription, blob: Blob, origin: string): Promise<void> {
  const claims = file.digests.map((digest) => ({ ...digest, author: 'metalink' as const }));
  const digests = await blob.hash(claims.map(({ algorithm }) => algorithm));
  const contradicted = contradictedClaim({ claims, alternates: file.alternates }, digests);
  if (contradicted) throw mismatch(contradicted, `${origin} has`, digests);
}
