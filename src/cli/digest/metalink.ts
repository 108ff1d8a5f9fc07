import { normalize } from 'node:path';
import { SemelError } from '../../errors.js';
import { pathProblem, safeSegment } from '../../formats/file-name.js';
import { writeMetalink } from '../../formats/metalink/write.js';
import { quoted } from '../../formats/printable.js';
import { parseUrl } from '../../http/url.js';
import { provisionalName } from '../../protocol/files.js';
import { warn } from '../terminal.js';
import type { Measurement } from './hash.js';
import { isUrl } from './sources.js';

/** A Metalink in which each file lies under each of the `bases`, best first. */
export function metalinkOf(measured: (Measurement & { path: string })[], bases: string[]): string {
  const names = new Set<string>();
  const files = measured.map(({ path, ...hashes }) => {
    const name = nameOf(path);
    if (names.has(name)) {
      throw new SemelError('usage', `two files would both be named ${quoted(name)}`, {
        hint: 'Run the command from a directory above both, with relative paths.',
      });
    }
    names.add(name);
    const escaped = name.split('/').map(encodeURIComponent).join('/');
    const urls = bases.map((base) => `${parseUrl(base).href.replace(/\/+$/, '')}/${escaped}`);
    if (isUrl(path)) urls.unshift(parseUrl(path).href);
    return { name, ...hashes, mirrors: urls.map((url, index) => ({ url, priority: index + 1 })) };
  });
  if (files.some(({ mirrors }) => mirrors.length === 0)) {
    warn('this Metalink says nowhere to download from; add --mirror BASE_URL');
  }
  return writeMetalink(files);
}

/** A path below this directory keeps its directories. */
function nameOf(path: string): string {
  if (isUrl(path)) return provisionalName({ url: path });
  if (path === '-') return 'stdin';
  const relative = normalize(path);
  return pathProblem(relative) === undefined ? relative : (safeSegment(path) ?? 'file');
}
