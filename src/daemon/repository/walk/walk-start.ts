import { hasCode, messageOf } from '../../../errors.js';
import type { FileDescription } from '../../../formats/description.js';
import type { RootIndex } from '../../../formats/repository/format.js';
import { signedSet } from '../../../formats/repository/layout.js';
import { redactUrl } from '../../../http/url.js';
import {
  urlUnder,
  withFirstRoot,
  type Generation,
  type RepositoryFile,
} from '../../../protocol/repository.js';
import { Verifier } from '../../../signatures/verifier.js';
import { isMissing } from '../missing.js';
import type { Blob } from '../../store/files/blob.js';
import { contradictedClaim, mismatch } from '../../transfer/expectation.js';
import { withoutQuery, type Roots } from './roots.js';
import { SignedSet } from './signed-set.js';
import { checkSuccessor, stalenessOf } from './staleness.js';
import { rootIndexesOf, rootIndexIn } from './tree-index.js';
import { isAbsent, type WalkClient } from './walk-client.js';
import { guardsTree, type WalkOptions } from './walk-options.js';

/** The root index that a walk goes by. */
export interface Start {
  generation: Generation;
  /** Of the root, at the mirror that sent it, without a login or a query. */
  root: string;
  index: RootIndex;
  /** From that one mirror, so that they belong together. */
  signedFiles: RepositoryFile[];
}

interface Attempt {
  root: string;
  /** Of the root index, from the root. */
  path: string;
  isHasty: boolean;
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
  const verifier = keyring && new Verifier(keyring, new Date(now));
  const inTree = tree === undefined ? undefined : await rootIndexIn(tree, roots.path);

  const startAt = async (root: string, path: string, blob: Blob): Promise<Start> => {
    const origin = redactUrl(urlUnder(root, path));
    if (described) await checkAgainst(described, blob, origin);
    const set = new SignedSet(client, root, path, verifier);
    const main = await set.read(
      path,
      blob,
      signature === undefined ? undefined : Buffer.from(signature, 'base64'),
    );
    if (guardsTree(options)) checkSuccessor(main.index, { origin, now, inTree });
    const staleness = allowStale ? undefined : stalenessOf(main.index, { origin, now, inTree });
    // The clients of a mere cache judge an index for themselves.
    if (staleness && (verifier || tree !== undefined)) throw staleness;
    if (staleness) warn(staleness.message);

    const contents = options.choice?.contents ? await set.contents(warn) : [];
    const signedFiles = [...main.files, ...(await set.others(main, warn)), ...contents];
    for (const member of signedSet(`/${path}`))
      client.forgetIfMissing(urlUnder(root, member.slice(1)));
    const generation = {
      path,
      sha256: blob.sha256,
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

  const candidates = { roots: [...roots.given, ...roots.listed], path: roots.path };
  return atFirstMirror(candidates, options, ({ root, path, isHasty }) =>
    client.readCurrent(urlUnder(root, path), (blob) => startAt(root, path, blob), isHasty),
  );
}

/**
 * No mirror is waited for until each has had a quick try. One that lacks `InRelease` is asked for
 * `Release`, as by apt, and the other way round. One whose root index will not do is not.
 */
async function atFirstMirror<T>(
  { roots, path: given }: { roots: string[]; path: string },
  { warn, signal }: WalkOptions,
  ask: (attempt: Attempt) => Promise<T>,
): Promise<T> {
  const fallback = rootIndexesOf(given).find((path) => path !== given);
  const failures = new Map<string, unknown>();
  const queue: Attempt[] = roots.map((root) => ({ root, path: given, isHasty: roots.length > 1 }));
  const retries: Attempt[] = [];
  for (let attempt = queue.shift(); attempt; attempt = queue.shift() ?? retries.shift()) {
    const { root, path, isHasty } = attempt;
    try {
      const result = await ask(attempt);
      failures.delete(root);
      // These lack only what the chosen mirror lacks too.
      if (path !== given) for (const waiting of queue) failures.delete(waiting.root);
      for (const failure of failures.values()) warn(`passed over a mirror: ${messageOf(failure)}`);
      return result;
    } catch (error) {
      signal.throwIfAborted();
      if (!isAbsent(error)) {
        failures.set(root, error);
        const mayPass = hasCode(error, 'network', 'timeout', 'http-status');
        if (isHasty && mayPass) retries.push({ ...attempt, isHasty: false });
      } else if (path === given) {
        failures.set(root, error);
        if (fallback) queue.push({ ...attempt, path: fallback });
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
