import * as v from 'valibot';
import { parseUrl } from '../../http/url.js';
import type { ListEvent, ListRequest, RepositoryFile } from '../../protocol/repository.js';
import { wantsOf } from '../batch/patterns.js';
import { pathOfIndex } from '../repository/index-forms.js';
import { filesIn, openWalk } from '../repository/walk/walk.js';
import type { Cache } from '../cache/cache.js';
import type { Repositories } from '../repository/repositories.js';
import { eventRoute, type Route } from './route.js';
import {
  absolutePath,
  flag,
  networkSchema,
  pattern,
  repositoryEntries,
  signingSchema,
} from './schemas.js';

const schema = v.object({
  ...repositoryEntries,
  network: v.optional(networkSchema),
  ...signingSchema.entries,
  location: v.optional(v.string()),
  offline: flag,
  preferOffline: flag,
  include: v.array(pattern),
  exclude: v.array(pattern),
  tree: absolutePath,
  complete: v.array(v.string()),
  force: flag,
});

/** Lists the files of a repository for a client that writes them to a tree. */
export function repositoryRoute(cache: Cache, repositories: Repositories): Route {
  const path = '/v1/repository/files';
  return eventRoute<ListRequest, ListEvent>(path, schema, async (request, events, signal) => {
    const warnings: string[] = [];
    const incidents: string[] = [];
    const unwanted: string[] = [];
    let leftOut = 0;
    const walk = await openWalk(cache, {
      ...request,
      wants: wantsOf(request),
      onUnwanted: (one, isSuperseded) => {
        leftOut += 1;
        if (!isSuperseded) unwanted.push(one);
      },
      warn: (message) => warnings.push(message),
      warnOfMirror: (message) => incidents.push(message),
      signal,
    });
    const { start, origin: rootIndex } = walk;
    const forms = start.index.indexes.flatMap((index) => index.forms);
    const indexes = Object.fromEntries(
      forms.map((one) => [pathOfIndex(start.root, rootIndex, one), one.digest]),
    );
    await events.send({ type: 'generation', generation: start.generation, indexes });

    const send = (files: RepositoryFile[]): Promise<void> =>
      events.send({ type: 'files', files, unwanted: unwanted.splice(0) });
    await send(start.signedFiles);
    if (!request.complete.includes(start.generation.basis)) {
      for await (const files of filesIn(walk)) await send(files);
      await repositories.learnt(parseUrl(rootIndex));
      // From now on this generation is the offline answer only if the cache has all its packages.
      if (leftOut === 0)
        repositories.prefetches.begin({ url: rootIndex, sha256: start.generation.sha256 });
    }
    const { architectures, climb, flatDepth } = walk.packages;
    await events.send({ type: 'done', warnings, incidents, architectures, climb, flatDepth });
  });
}
