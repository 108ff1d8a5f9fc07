import { normalize } from 'node:path';
import { asSemelError, SemelError, type ErrorReport } from '../../errors.js';
import { formatSumLine } from '../../formats/checksum-list.js';
import type { Algorithm, Digest } from '../../formats/description.js';
import { formatDigest, nodeHashName } from '../../formats/digest.js';
import { pathProblem, safeSegment } from '../../formats/file-name.js';
import { writeMetalink } from '../../formats/metalink/write.js';
import { printable, quoted } from '../../formats/printable.js';
import { parseUrl, withoutUserinfo } from '../../http/url.js';
import { provisionalName } from '../../protocol/files.js';
import { printError, printLine, raiseExitCode, warn } from '../terminal.js';
import type { Measurement } from './hash.js';
import { measure, type MeasureContext } from './measure.js';
import { isUrl, type Source } from './sources.js';

export const FORMATS = ['sum', 'tag', 'digest', 'repr-digest', 'sri', 'meta4'] as const;
type Format = (typeof FORMATS)[number];

export interface ListOptions {
  algorithms: Algorithm[];
  format: Format;
  mirrors: string[];
  add: boolean;
  json: boolean;
}

/** One item of `digest --json`. Other algorithms appear as `sha512`, `sha384`, `sha1` and `md5`. */
export interface DigestedFile {
  path: string;
  size: number | null;
  sha256: string | null;
  /** With `--check`. */
  ok?: boolean;
  signedBy?: string;
  error?: ErrorReport;
}

export interface DigestResult {
  files: DigestedFile[];
  /** With `--format meta4`. */
  metalink?: string;
}

/** Prints each source's digests as soon as it has them; a Metalink comes at the end. */
export async function listDigests(
  sources: Source[],
  options: ListOptions,
  context: MeasureContext,
): Promise<DigestResult> {
  const { format, json, add } = options;
  assertExpressible(options);
  const pieces = format === 'meta4';
  const algorithms = [
    ...new Set([...options.algorithms, ...(json || pieces ? (['sha-256'] as const) : [])]),
  ];
  const files: DigestedFile[] = [];
  const measured: (Measurement & { path: string })[] = [];
  context.progress.total = sources.length;
  for (const { name, error } of sources) {
    const path = isUrl(name) ? withoutUserinfo(name) : name;
    try {
      if (error) throw error;
      const hashes = await measure(name, { algorithms, pieces, add }, context);
      files.push(digestedFile(path, hashes));
      if (format === 'meta4') measured.push({ ...hashes, path });
      else if (!json) printLine(linesOf(hashes.digests, format, path, sources.length > 1));
    } catch (thrown) {
      const failure = asSemelError(thrown);
      if (failure.code === 'interrupted') throw failure;
      files.push({ path, size: null, sha256: null, error: failure.toJSON() });
      raiseExitCode(failure);
      if (!json) printError(failure);
    }
  }
  if (measured.length === 0) return { files };
  const metalink = metalinkOf(measured, options.mirrors);
  if (!json) printLine(metalink.trimEnd());
  return { files, metalink };
}

export function digestedFile(path: string, { size, digests }: Measurement): DigestedFile {
  const named = digests.map(({ algorithm, hex }) => [nodeHashName(algorithm), hex] as const);
  return { path, size, sha256: null, ...Object.fromEntries(named) };
}

/** A header value stands alone when there is one file, so that `$(…)` can take it. */
function linesOf(
  digests: Digest[],
  format: Exclude<Format, 'meta4'>,
  path: string,
  named: boolean,
): string {
  if (format === 'sum' || format === 'tag') {
    const lines = digests.map((digest) => formatSumLine(digest, path, format));
    return (process.stdout.isTTY ? lines.map(printable) : lines).join('\n');
  }
  const members = digests.map((digest) => formatDigest(digest, format));
  const value = members.join(format === 'sri' ? ' ' : ', ');
  return named ? `${value}  ${printable(path)}` : value;
}

function assertExpressible({ format, algorithms, mirrors }: ListOptions): void {
  const weak = algorithms.find((algorithm) => algorithm === 'md5' || algorithm === 'sha-1');
  if (format === 'sri' && weak) {
    throw new SemelError('usage', `SRI has no ${weak}`, {
      hint: 'Use -a sha-256, -a sha-384 or -a sha-512.',
    });
  }
  if (format !== 'meta4' && mirrors.length > 0) {
    throw new SemelError('usage', '--mirror is for Metalinks', { hint: 'Add --format meta4.' });
  }
}

/** A Metalink in which each file lies under each of the `bases`, best first. */
function metalinkOf(measured: (Measurement & { path: string })[], bases: string[]): string {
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
