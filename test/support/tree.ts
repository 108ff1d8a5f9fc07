import { existsSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { DaemonClient } from '../../src/client/client.js';
import { mirror, type MirrorOptions } from '../../src/client/mirror/mirror.js';
import type { MirrorOutcome } from '../../src/client/mirror/results.js';
import type { ErrorReport } from '../../src/errors.js';
import type { FileResult } from '../../src/protocol/fetch.js';
import { DEFAULT_CHOICE, type Choice } from '../../src/protocol/repository.js';
import type { TestDaemon } from './daemon.js';
import { startMirror, type Mirror } from './mirror.js';
import { sendFile, type Behaviour } from './mirror-file.js';
import type { Tree } from './repository.js';

export interface Upstream {
  server: Mirror;
  root: string;
  /** What it serves now. */
  tree: Tree;
}

/** A mirror whose whole tree a test may replace. */
export async function startUpstream(tree: Tree, how: Behaviour = {}): Promise<Upstream> {
  const server = await startMirror();
  const upstream = { server, root: server.url('/pub/'), tree };
  server.handle('*', (request, response) => {
    const path = decodeURIComponent(request.url!.split('?')[0]);
    const bytes = upstream.tree[posix.relative('/pub', path)];
    return sendFile(request, response, bytes, bytes ? how : { status: 404 });
  });
  return upstream;
}

export type SyncOptions = Partial<Omit<MirrorOptions, 'request'>> &
  Partial<Omit<MirrorOptions['request'], 'choice'>> & { choice?: Partial<Choice> };

export function clientOf({ root, cacheDir, control }: TestDaemon): DaemonClient {
  const client = new DaemonClient({ cacheDir, configDir: root });
  client.resumed = async function* (ask) {
    yield* ask(control.socket, undefined);
  };
  return client;
}

/** `semel mirror`, in this process. */
export async function sync(
  daemon: TestDaemon,
  url: string | string[],
  tree: string,
  options: SyncOptions = {},
): Promise<MirrorOutcome & { added: FileResult[]; kept: FileResult[]; error?: ErrorReport }> {
  const choice = { ...DEFAULT_CHOICE, ...options.choice };
  const outcome = await mirror(clientOf(daemon), {
    urls: [url].flat(),
    prunes: false,
    dryRun: false,
    verify: false,
    jobs: 4,
    tracker: { update: () => undefined, end: () => undefined },
    onWait: () => undefined,
    signal: new AbortController().signal,
    ...options,
    request: { tree, bases: [], include: [], exclude: [], ...options, choice },
  });
  return {
    ...outcome,
    added: [...outcome.added],
    kept: [...outcome.kept],
    error: outcome.errors[0],
  };
}

/** The paths of `expected` that the directory lacks, or has with other bytes. */
export function differences(directory: string, expected: Tree): string[] {
  return Object.keys(expected).filter((path) => {
    const place = join(directory, path);
    return !existsSync(place) || !readFileSync(place).equals(expected[path]);
  });
}
