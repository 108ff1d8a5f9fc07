import { basename } from 'node:path';
import { readInput } from '../client/input.js';
import { SemelError } from '../errors.js';
import {
  lockFormatOf,
  MAX_LOCK_FILE_BYTES,
  parseLock,
  type LockedFile,
} from '../formats/locks/index.js';
import type { Platform } from '../formats/locks/lock-format.js';
import { quoted } from '../formats/printable.js';
import { decodeText } from '../formats/text.js';
import { formatSize } from '../formats/units.js';
import { readUpTo } from '../http/chunks.js';

export function isLockFile(path: string): boolean {
  return lockFormatOf(basename(path)) !== undefined;
}

/** Throws if there is no text to read. `errors` are those of its lines. */
export async function readLockFile(
  path: string,
  { platform, maxBytes = MAX_LOCK_FILE_BYTES }: { platform?: Platform; maxBytes?: number },
): Promise<{ files: LockedFile[]; errors: SemelError[] }> {
  const format = lockFormatOf(basename(path));
  if (!format) {
    throw new SemelError('bad-input', `${quoted(path)} is not the name of a lock file`, {
      hint: 'semel reads package-lock.json, npm-shrinkwrap.json, pnpm-lock.yaml, yarn.lock, uv.lock, pylock.toml and Cargo.lock.',
    });
  }
  const bytes = await readUpTo(readInput(path), maxBytes);
  if (!bytes) {
    const hint = 'Check that it is the right file.';
    throw new SemelError('bad-input', `${path} is over ${formatSize(maxBytes)}`, { hint });
  }
  const { files, problems } = await parseLock(format, decodeText(bytes), platform);
  const hint = 'Mend the line, or have the package manager write the file again.';
  const errors = problems.map(
    ({ line, problem }) =>
      new SemelError('bad-input', `${path}, line ${line}: ${problem}`, { hint }),
  );
  return { files, errors };
}
