import { closeSync, fstatSync, openSync, read, readSync } from 'node:fs';
import { promisify } from 'node:util';
import { diskError, SemelError, systemCode } from '../errors.js';
import { nodeCrypto } from '../formats/node-crypto.js';
import { quoted } from '../formats/printable.js';

const CHUNK_BYTES = 1024 * 1024;
const START_CHUNK_BYTES = 64 * 1024;
const PAGE_BYTES = 4096;
const readAsync = promisify(read);

/** A file that the user named, or standard input for `-`, to its end. */
export async function* readInput(path: string): AsyncGenerator<Buffer> {
  for await (const chunk of scanInput(path)) yield Buffer.from(chunk);
}

/** The same, faster: each chunk is valid only until the next is asked for. */
export async function* scanInput(path: string): AsyncGenerator<Buffer> {
  let descriptor: number | undefined;
  try {
    if (path === '-') yield* process.stdin;
    else yield* scan((descriptor = openSync(path, 'r')));
  } catch (error) {
    throw inputError(path, error);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

export async function sha256OfFile(path: string): Promise<string> {
  const hash = nodeCrypto().createHash('sha256');
  for await (const chunk of scanInput(path)) hash.update(chunk);
  return hash.digest('hex');
}

/** How messages name an input. */
export function originOf(path: string): string {
  return path === '-' ? 'standard input' : path;
}

export function inputError(path: string, cause: unknown): SemelError {
  const code = systemCode(cause);
  if (code === 'ENOENT' || code === 'ENOTDIR') {
    const hint = 'Check the path.';
    return new SemelError('bad-input', `${quoted(path)} does not exist`, { hint, cause });
  }
  if (code === 'EISDIR') {
    const hint = 'Name the files in it.';
    return new SemelError('bad-input', `${quoted(path)} is a directory`, { hint, cause });
  }
  return diskError(`read ${quoted(path)}`, cause);
}

async function* scan(descriptor: number): AsyncGenerator<Buffer> {
  const stats = fstatSync(descriptor);
  // For a small file, a trip to the thread pool takes longer than the read.
  if (stats.isFile() && stats.size <= CHUNK_BYTES) {
    // Those in /proc have bytes, and say that they have none.
    const buffer = Buffer.allocUnsafe(stats.size || PAGE_BYTES);
    for (let length; (length = readSync(descriptor, buffer)) > 0;) yield buffer.subarray(0, length);
    return;
  }
  // One buffer is being filled while the reader works on the other.
  const fill = (buffer: Buffer) => readAsync(descriptor, buffer, 0, CHUNK_BYTES, null);
  let spare: Buffer = Buffer.allocUnsafe(CHUNK_BYTES);
  let filling = fill(Buffer.allocUnsafe(CHUNK_BYTES));
  try {
    while (true) {
      const { buffer, bytesRead } = await filling;
      if (bytesRead === 0) return;
      filling = fill(spare);
      filling.catch(() => undefined);
      spare = buffer;
      yield buffer.subarray(0, bytesRead);
    }
  } finally {
    await Promise.allSettled([filling]);
  }
}

/** A file's first `limit` bytes, or all of a shorter one. It may be a pipe. */
export function readStart(path: string, limit: number): Buffer {
  const chunks: Buffer[] = [];
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, 'r');
    for (let left = limit; left > 0;) {
      const chunk = Buffer.allocUnsafe(Math.min(left, START_CHUNK_BYTES));
      const length = readSync(descriptor, chunk);
      if (length === 0) break;
      chunks.push(chunk.subarray(0, length));
      left -= length;
    }
    return Buffer.concat(chunks);
  } catch (error) {
    throw inputError(path, error);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}
