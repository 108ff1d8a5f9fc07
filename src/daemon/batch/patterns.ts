import { posix } from 'node:path';
import picomatch from 'picomatch';
import { checkGlob } from '../../formats/glob.js';
import { isMetalinkName } from '../../formats/metalink/media-type.js';
import { isZsyncName } from '../../formats/zsync.js';
import { parseUrl, pathOf, percentDecode } from '../../http/url.js';
import type { FileSpec } from '../../protocol/fetch.js';
import type { JobOptions } from '../../protocol/jobs.js';

/** A file that another one needs has only to pass `--exclude`. */
export type Wants = (path: string, isNeeded?: boolean) => boolean;

/** `--include` and `--exclude`. A pattern without a slash is matched against the base name. */
export function wantsOf({ include, exclude }: Pick<JobOptions, 'include' | 'exclude'>): Wants {
  const [included, excluded] = [include.map(matcher), exclude.map(matcher)];
  return (path, isNeeded = false) =>
    (isNeeded || included.length === 0 || included.some((matches) => matches(path))) &&
    !excluded.some((matches) => matches(path));
}

/** What the patterns judge a file by. A Metalink's URL has none: its files are judged instead. */
export function judgedPath({ name, url }: FileSpec): string | undefined {
  if (name !== undefined || url === undefined) return name;
  const path = percentDecode(pathOf(parseUrl(url))).slice(1);
  return isMetalinkName(path) || isZsyncName(path) ? undefined : path;
}

function matcher(pattern: string): Wants {
  const matches = picomatch(
    checkGlob(pattern)
      .replace(/^\/(?=.)/, '')
      .replace(/\/$/, '/**'),
    { dot: true },
  );
  return (path) => matches(pattern.includes('/') ? path : posix.basename(path));
}
