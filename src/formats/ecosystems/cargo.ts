import { pathOf, percentDecode, tryResolveUrl } from '../../http/url.js';
import { decodeDigest } from '../digest.js';
import { parseJson, propertyOf, textOf } from '../json-stream.js';
import {
  directoryAt,
  linkIn,
  withValues,
  type Ecosystem,
  type ListedFile,
  type IndexPart,
  type ReadOptions,
} from './ecosystem.js';

const CONFIG = '/config.json';
/** A crate's file lies at `1/a`, `2/ab`, `3/a/abc` or `ab/cd/abcd…`. */
const CRATE_INDEX =
  /\/(?:1\/[\w-]|2\/[\w-]{2}|3\/([\w-])\/\1[\w-]{2}|([\w-]{2})\/([\w-]{2})\/\2\3[\w-]*)$/;
const MARKER = /\{(crate|version|prefix|lowerprefix|sha256-checksum)\}/g;
const LINK_END = /^([\w-]+)\/(\d[\w.+-]*)\/(?:([\da-f]{64})\/)?download$/;
const MAX_LINE_LENGTH = 1024 * 1024;

/** A sparse index speaks for its own directory or, at `ROOT/index/`, for `ROOT/`. */
export const cargo: Ecosystem = {
  name: 'cargo',
  maxBytes: 256 * 1024 * 1024,

  indexAt(url) {
    const path = pathOf(url);
    const end = path.endsWith(CONFIG) ? CONFIG : CRATE_INDEX.exec(path)?.[0];
    if (end === undefined) return undefined;
    const directory = path.slice(0, -end.length);
    const root = directoryAt(url, `${directory.replace(/\/index$/, '')}/`);
    const subject = end.slice(end.lastIndexOf('/') + 1);
    return (
      root && { root, subject, ...(end !== CONFIG && { needs: url.origin + directory + CONFIG }) }
    );
  },

  // A registry lays its crates out as it likes, so any part of the path may be the name.
  subjectsOf: (file) =>
    pathOf(file)
      .toLowerCase()
      .split('/')
      .map((segment) => segment.replace(/-\d+\.\d+\.\d+.*/, ''))
      .filter((name) => /^[\w-]+$/.test(name)),

  read: (text, options) =>
    options.needed === undefined ? readConfig(text, options) : readCrate(text, options.needed),

  links: {
    mayBeRelative: false,
    areIn: (url) => pathOf(url).endsWith(CONFIG),
    follow(template, rest) {
      const [, name, version = '', checksum] = LINK_END.exec(percentDecode(rest)) ?? [];
      return name && downloadUrl(template, name, version, checksum);
    },
  },
};

async function* readConfig(
  input: AsyncIterable<string>,
  options: ReadOptions,
): AsyncGenerator<IndexPart> {
  let text = '';
  for await (const chunk of input) text = withinLimit(text + chunk);
  const config = parseJson(text);
  const dl = textOf(config, 'dl');
  const link = dl && throughMount(dl, propertyOf(config, 'auth-required') === true, options);
  yield { text: link ? withValues(text, 'dl', new Map([[dl, link]])) : text, files: [] };
}

function throughMount(dl: string, needsLogin: boolean, options: ReadOptions): string | undefined {
  const { rewriter } = options;
  const url = linkIn(dl, options.url, options);
  if (!url || !rewriter) return undefined;
  const path = rewriter.pathTo(url);
  // A client must not choose the host, and the link's own login would be lost.
  if (path !== undefined || url.origin.includes('{') || url.userinfo !== undefined) return path;
  // cargo sends its token to that host, and a mount would not.
  if (needsLogin && url.origin !== options.url.origin) return undefined;
  const checksum = dl.includes('{sha256-checksum}') ? '{sha256-checksum}/' : '';
  const start = rewriter.sign(url.href);
  return start && `${start}{crate}/{version}/${checksum}download`;
}

async function* readCrate(input: AsyncIterable<string>, config: string): AsyncGenerator<IndexPart> {
  const dl = textOf(parseJson(config), 'dl') ?? '';
  let unfinished = '';
  for await (const text of input) {
    const lines = text.split('\n');
    lines[0] = withinLimit(unfinished + (lines[0] ?? ''));
    unfinished = lines.pop() ?? '';
    yield { text, files: lines.flatMap((line) => fileIn(line, dl)) };
  }
  yield { text: '', files: fileIn(unfinished, dl) };
}

function fileIn(line: string, dl: string): ListedFile[] {
  if (line.trim() === '') return [];
  const release = parseJson(line);
  const [name, version] = [textOf(release, 'name'), textOf(release, 'vers')];
  const digest = decodeDigest('sha-256', textOf(release, 'cksum') ?? '');
  const url = name && version && tryResolveUrl(downloadUrl(dl, name, version, digest?.hex));
  return url && digest ? [{ href: url.href, digest }] : [];
}

/** The Cargo Book, "Index Configuration". */
export function downloadUrl(dl: string, name: string, version: string, checksum = ''): string {
  if (dl.search(MARKER) === -1) return `${dl}/${name}/${version}/download`;
  const short = ['', '1', '2', `3/${name.charAt(0)}`][name.length];
  const prefix = short ?? `${name.slice(0, 2)}/${name.slice(2, 4)}`;
  const values: Record<string, string> = {
    crate: name,
    version,
    prefix,
    lowerprefix: prefix.toLowerCase(),
    'sha256-checksum': checksum,
  };
  return dl.replace(MARKER, (_, marker: string) => values[marker] ?? '');
}

function withinLimit(text: string): string {
  if (text.length <= MAX_LINE_LENGTH) return text;
  throw new SyntaxError(`a part of it is over ${MAX_LINE_LENGTH} characters`);
}
