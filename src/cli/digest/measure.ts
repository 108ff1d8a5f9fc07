import { realpath, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { diskError, SemelError } from '../../errors.js';
import type { Algorithm } from '../../formats/description.js';
import { parseUrl, redactUrl } from '../../http/url.js';
import type { FetchRequest, NetworkSettings } from '../../protocol/fetch.js';
import type { AddRequest, AddResult } from '../../protocol/lookup.js';
import type { DaemonClient } from '../../client/client.js';
import { errorFrom } from '../../client/transport.js';
import { requestFile } from '../../client/fetch/request-file.js';
import { scanInput } from '../../client/input.js';
import { AtomicFile } from '../../client/output/atomic-file.js';
import { makeTemporaryDirectory } from '../../client/output/temporary-files.js';
import type { Tracker } from '../../client/progress.js';
import type { Progress } from '../progress.js';
import { warn } from '../terminal.js';
import { Hasher, type Measurement } from './hash.js';
import { isUrl, sizeOfFile } from './sources.js';

const MIN_PIECE_BYTES = 256 * 1024;
const MAX_PIECES = 4096;

export interface MeasureContext {
  daemon: DaemonClient;
  /** A function, because local files need no settings. */
  network: () => NetworkSettings;
  progress: Progress;
}

export interface Wanted {
  algorithms: Algorithm[];
  pieces?: boolean;
  /** Put a local file in the cache too. */
  add?: boolean;
}

/** The digests of a file, a URL or standard input. */
export async function measure(
  name: string,
  wanted: Wanted,
  context: MeasureContext,
): Promise<Measurement> {
  const tracker = context.progress.track(isUrl(name) ? redactUrl(name) : name);
  try {
    if (isUrl(name)) return await measureUrl(name, wanted, tracker, context);
    if (!wanted.add) return await measureLocal(name, wanted, tracker);
    return await asRegularFile(name, async (path) => {
      const request: AddRequest = { path };
      const added = await context.daemon.call<AddResult>('/v1/add', request);
      if (added.oversize) warn(`${name} is larger than the cache's max_size, so it is not kept`);
      return needsBytes(wanted) ? measureLocal(path, wanted, tracker) : known(added);
    });
  } finally {
    tracker.end();
  }
}

async function measureLocal(path: string, wanted: Wanted, tracker: Tracker): Promise<Measurement> {
  const size = path === '-' ? null : sizeOfFile(path);
  const hasher = hasherFor(wanted, size);
  for await (const chunk of scanInput(path)) {
    hasher.update(chunk);
    tracker.update({ size, heldBytes: hasher.size, networkBytes: hasher.size });
  }
  return hasher.finish();
}

/** Hashes the URL's own bytes, even if they are a Metalink. */
async function measureUrl(
  url: string,
  wanted: Wanted,
  tracker: Tracker,
  { daemon, network }: MeasureContext,
): Promise<Measurement> {
  parseUrl(url);
  let hasher = hasherFor(wanted, null);
  const deliver = needsBytes(wanted) ? 'stream' : 'none';
  // The digest is that of the file which `fetch --force` would write.
  const save = { force: true };
  const request: FetchRequest = { url, deliver, save, metalink: false, network: network() };
  const answer = await requestFile(daemon, request, tracker, {
    found(found) {
      if (hasher.size === 0) hasher = hasherFor(wanted, found.size);
    },
    write: (bytes) => hasher.update(bytes),
  });
  if ('files' in answer) {
    throw new SemelError('bad-input', `${redactUrl(url)} is a Metalink of several files`, {
      hint: '`semel fetch --dry-run` lists their digests.',
    });
  }
  const { size, sha256, warnings, error } = answer.result;
  for (const warning of warnings) warn(warning);
  if (error) throw errorFrom(error);
  if (deliver === 'stream') return hasher.finish();
  if (size !== null && sha256 !== null) return known({ size, sha256 });
  throw new Error('the daemon finished a file without hashing it');
}

/** The daemon reads files by name, so piped input is written to a temporary file first. */
async function asRegularFile<Result>(
  name: string,
  use: (path: string) => Promise<Result>,
): Promise<Result> {
  if (name !== '-' && !name.startsWith('/dev/') && sizeOfFile(name) !== null)
    return use(await realpath(name));
  let directory: string;
  try {
    directory = makeTemporaryDirectory(tmpdir(), 'semel-input');
  } catch (error) {
    throw diskError(`write in ${tmpdir()}`, error);
  }
  const path = join(directory, 'input');
  const spool = new AtomicFile(path);
  try {
    for await (const chunk of scanInput(name)) await spool.write(chunk);
    await spool.commit();
    return await use(path);
  } finally {
    await spool.close();
    await rm(directory, { recursive: true, force: true });
  }
}

/** The daemon has computed the SHA-256 of whatever it holds. */
function needsBytes({ algorithms, pieces = false }: Wanted): boolean {
  return pieces || algorithms.some((algorithm) => algorithm !== 'sha-256');
}

function known({ size, sha256 }: { size: number; sha256: string }): Measurement {
  return { size, digests: [{ algorithm: 'sha-256', hex: sha256 }] };
}

function hasherFor({ algorithms, pieces }: Wanted, size: number | null): Hasher {
  let pieceLength = size === null ? 4 * MIN_PIECE_BYTES : MIN_PIECE_BYTES;
  while (pieceLength * MAX_PIECES < (size ?? 0)) pieceLength *= 2;
  return new Hasher(algorithms, pieces ? pieceLength : undefined);
}
