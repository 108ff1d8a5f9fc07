import { messageOf } from '../../errors.js';
import { parseUrl, type HttpUrl } from '../../http/url.js';
import type { Digest } from '../description.js';
import { parseDigest } from '../digest.js';
import type { LineProblem } from '../text.js';
import { cargoLock } from './cargo.js';
import { Unreadable, type LockEntry, type LockFormat, type Platform } from './lock-format.js';
import { npmLock } from './npm.js';
import { pnpmLock } from './pnpm.js';
import { pylock } from './pylock.js';
import { uvLock } from './uv.js';
import { yarnLock } from './yarn.js';

const FORMATS: readonly LockFormat[] = [npmLock, pnpmLock, yarnLock, uvLock, pylock, cargoLock];

/** Ten times that of the largest projects. */
export const MAX_LOCK_FILE_BYTES = 64 * 1024 * 1024;
/** Each costs a search for its line. */
const MAX_PROBLEMS = 100;

export interface LockedFile extends Omit<LockEntry, 'url' | 'hash'> {
  url?: HttpUrl;
  digest?: Digest;
}

export interface Lock {
  files: LockedFile[];
  problems: LineProblem[];
}

export function lockFormatOf(fileName: string): LockFormat | undefined {
  return FORMATS.find((format) => format.fileName.test(fileName));
}

/** A bad URL or hash is reported, and only its entry is skipped. */
export async function parseLock(
  format: LockFormat,
  text: string,
  platform?: Platform,
): Promise<Lock> {
  const lock: Lock = { files: [], problems: [] };
  const note = (error: unknown, marks: string[]): void => {
    const at = error instanceof Unreadable ? error.at : marks;
    const line = typeof at === 'number' ? at : lineOf(text, at);
    lock.problems.push({ line, problem: messageOf(error) });
  };
  const entries = await format.read(text, platform).catch((error: unknown) => note(error, []));
  for (const { url: written, hash, ...rest } of entries ?? []) {
    let url: HttpUrl | undefined;
    try {
      url = written === undefined ? undefined : parseUrl(written);
      lock.files.push({ ...rest, url, digest: hash ? parseDigest(hash) : undefined });
    } catch (error) {
      note(error, [rest.name, (written && !url ? written : hash?.replace(/^\w+:/, '')) ?? '']);
      if (lock.problems.length >= MAX_PROBLEMS) break;
    }
  }
  return lock;
}

function lineOf(text: string, marks: readonly string[]): number {
  const offset = marks.reduce((from, mark) => Math.max(from, text.indexOf(mark, from)), 0);
  return text.slice(0, offset).split('\n').length;
}
