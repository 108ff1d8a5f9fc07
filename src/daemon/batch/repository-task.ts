import { asSemelError } from '../../errors.js';
import { parseUrl } from '../../http/url.js';
import { blankResult, failed } from '../../protocol/files.js';
import type { FileInput, Prefetched, RepositoryInput } from '../../protocol/jobs.js';
import {
  isDispensable,
  signatureFile,
  specOf,
  type Generation,
  type RepositoryFile,
} from '../../protocol/repository.js';
import type { Outcome, TaskContext } from './file-task.js';
import type { Item } from './item-table.js';
import { filesIn, openWalk } from '../repository/walk/walk.js';

const FILES_AT_ONCE = 256;

/**
 * Passes the files of a repository to `add` as they are found. After a restart the walk begins
 * again, and their identities keep them from being added twice.
 */
export async function walkRepository(
  { cache, repositories, request, wants }: TaskContext,
  { position, input }: Item<RepositoryInput>,
  { add, signal }: { add: (inputs: FileInput[]) => void; signal: AbortSignal },
): Promise<Outcome> {
  const { network, keyring, signature, location, dryRun, preferOffline } = request;
  const found: FileInput[] = [];
  const warnings: string[] = [];
  let excluded = 0;
  let partOf: Prefetched | undefined;

  const take = (generation: Generation, file: RepositoryFile): void => {
    const spec = specOf(generation, file);
    found.push({
      type: 'file',
      spec: {
        ...spec,
        name: spec.url === undefined ? undefined : file.path,
        signedBy: generation.signedBy,
      },
      identity: `/${position}/${generation.sha256.slice(0, 8)}/${file.path}`,
      partOf,
      // A dry run reports the indexes that it had to download as cached.
      spent: dryRun ? undefined : file.spent,
      optional:
        file.digests.length === 0 || (input.choice?.allowMissing === true && isDispensable(file)),
    });
    if (file.signature && !dryRun) take(generation, signatureFile(file.signature));
  };

  try {
    const walk = await openWalk(cache, {
      ...input,
      network,
      keyring,
      signature,
      location,
      preferOffline,
      wants,
      signal,
      warnOfMirror: (message) => warnings.push(message),
      onUnwanted: () => (excluded += 1),
      warn: (message) => warnings.push(message),
    });
    const { generation, signedFiles } = walk.start;
    const rootIndex = parseUrl(walk.origin);
    await repositories.learnt(rootIndex);
    if (!dryRun) {
      partOf = { repository: input.url, url: rootIndex.href, sha256: generation.sha256, position };
      repositories.prefetches.begin(partOf);
    }
    for (const file of signedFiles) take(generation, file);
    for await (const files of filesIn(walk)) {
      if (files.length > 0 && found.length >= FILES_AT_ONCE) add(found.splice(0));
      for (const file of files) take(generation, file);
    }
    await repositories.learnt(rootIndex);
    return { inputs: [], excluded };
  } catch (error) {
    return { result: failed(blankResult({ url: input.url }), asSemelError(error).toJSON()) };
  } finally {
    // Only files carry warnings, so the walk's warnings are attached to one of them.
    const bearer = found.find(({ optional }) => !optional) ?? found[0];
    add(found.map((one) => (one === bearer ? { ...one, warnings } : one)));
  }
}
