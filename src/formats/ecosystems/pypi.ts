import { decodeHTMLAttribute } from 'entities/decode';
import { lastSegment, pathOf, percentDecode, tryResolveUrl, type HttpUrl } from '../../http/url.js';
import type { Digest } from '../description.js';
import { decodeDigest, tryParseDigest } from '../digest.js';
import { jsonPieces, propertyOf, textOf } from '../json-stream.js';
import { prepend } from '../peek.js';
import {
  directoryAt,
  followNamed,
  linkIn,
  throughMount,
  withValues,
  type Ecosystem,
  type ListedFile,
  type IndexPart,
  type ReadOptions,
} from './ecosystem.js';

const PAGE_TYPE = /^(text\/html|application\/vnd\.pypi\.simple\.\w+\+(html|json))\b/i;
/** PEP 503 puts a project's page at `simple/NAME/`, and indexes keep their files beside `simple/`. */
const PROJECT_PAGE = /^(.*\/)\+?simple\/([^/]+)\/?(?:index\.html)?$/;
const DIRECTORY_LISTING = /^(.*\/)(?:index\.html)?$/;
const DISTRIBUTION = /\.(whl|egg|zip|t[gbx]z|tar(\.(gz|bz2|xz|zst))?)(\.metadata)?$/i;
/** PEP 658 */
const METADATA = '.metadata';
/** The first is PEP 714's name for the second. */
const METADATA_KEYS = ['core-metadata', 'dist-info-metadata'];

/** Indexes differ on whether `>` is escaped in `data-requires-python`. A comment matches without a name. */
const TAG = /<!--[^]*?(?:-->|$)|<(a|base)\s((?:"[^"]{0,8192}"|'[^']{0,8192}'|[^<>"']){0,8192})/gi;
const ATTRIBUTE = /([^\s=]+)(?:\s*=\s*(?:"([^"]*)"|'([^']*)'|(\S*)))?/g;
/** A tag that starts this near the end of what has arrived may not be whole yet. */
const MAX_TAG_LENGTH = 32 * 1024;
const MAX_COMMENT_LENGTH = 1024 * 1024;

interface Link {
  url: HttpUrl;
  digest: Digest | undefined;
  hasMetadata: boolean;
  metadataDigest: Digest | undefined;
}

/** A page at `ROOT/simple/NAME/` speaks for that project's files under `ROOT/`, and a directory's listing for those in it. */
export const pypi: Ecosystem = {
  name: 'pypi',
  // Several times the page of a project with tens of thousands of wheels.
  maxBytes: 64 * 1024 * 1024,

  indexAt(url, { sent }) {
    if (!PAGE_TYPE.test(sent)) return undefined;
    const path = pathOf(url);
    const [, directory, project = ''] =
      PROJECT_PAGE.exec(path) ?? DIRECTORY_LISTING.exec(path) ?? [];
    const root = directoryAt(url, directory);
    return root && { root, subject: normalized(percentDecode(project)) };
  },

  // A file's name starts with its project's, but an old one does not show where that ends.
  subjectsOf(file) {
    const words = isDistribution(file) ? normalized(lastSegment(file)).split('-', 16) : [];
    return words.map((_, count) => words.slice(0, count).join('-'));
  },

  /** In HTML (PEP 503) or JSON (PEP 691). */
  async *read(input, options) {
    const chunks = input[Symbol.asyncIterator]();
    let start = '';
    // The first character that is not white space tells the two apart.
    for (let next; start.trim() === '' && !(next = await chunks.next()).done;) {
      yield { text: start, files: [] };
      start = next.value;
    }
    const read = start.trimStart().startsWith('{') ? readJson : readHtml;
    yield* read(prepend([start], chunks), options);
  },

  links: { mayBeRelative: true, areIn: (url) => !isDistribution(url), follow: followNamed },
};

/** PEP 503 */
function normalized(name: string): string {
  return name.toLowerCase().replace(/[-_.]+/g, '-');
}

function isDistribution(url: HttpUrl): boolean {
  return DISTRIBUTION.test(pathOf(url));
}

async function* readJson(
  input: AsyncIterable<string>,
  options: ReadOptions,
): AsyncGenerator<IndexPart> {
  const strongest = (hashes: unknown): Digest | undefined =>
    decodeDigest('sha-256', textOf(hashes, 'sha256') ?? '') ??
    decodeDigest('sha-512', textOf(hashes, 'sha512') ?? '');
  for await (const { text, under, members } of jsonPieces(input)) {
    const files: ListedFile[] = [];
    const links = new Map<string, string>();
    for (const [, file] of under === 'files' ? members : []) {
      const written = textOf(file, 'url');
      const url = written && linkIn(written, options.url, options);
      if (!url) continue;
      const metadata = METADATA_KEYS.map((key) => propertyOf(file, key)).find(Boolean);
      const link = {
        url,
        digest: strongest(propertyOf(file, 'hashes')),
        hasMetadata: metadata !== undefined,
        metadataDigest: strongest(metadata),
      };
      files.push(...filesOf(link));
      const rewritten = rewrittenLink(link, options);
      if (rewritten) links.set(written, rewritten);
    }
    yield { text: withValues(text, 'url', links), files };
  }
}

async function* readHtml(
  input: AsyncIterable<string>,
  options: ReadOptions,
): AsyncGenerator<IndexPart> {
  let [html, base]: [string, HttpUrl?] = [''];

  /** Takes the text up to `end` off `html`, or up to the end of a tag that starts before it. */
  function take(end: number): IndexPart {
    const part: IndexPart = { text: '', files: [] };
    let taken = 0;
    for (const { 0: tag, 1: name, 2: rest = '', index } of html.matchAll(TAG)) {
      if (index >= end) break;
      const isOpenComment = !name && !tag.endsWith('-->') && end < html.length;
      if (isOpenComment) end = index;
      else {
        const rewritten = name && `<${name} ${readTag(name.toLowerCase(), rest, part.files)}`;
        part.text += html.slice(taken, index) + (options.rewriter && rewritten ? rewritten : tag);
        taken = index + tag.length;
      }
    }
    part.text += html.slice(taken, end);
    html = html.slice(Math.max(taken, end));
    return part;
  }

  /** Returns the attributes as a mount would send them. */
  function readTag(name: string, text: string, files: ListedFile[]): string {
    const attributes = attributesIn(text);
    const href = attributes.get('href');
    if (href === undefined || href.startsWith('#')) return text;
    if (name === 'base') {
      base ??= tryResolveUrl(href, options.url);
      return withHref(text, undefined);
    }
    const url = linkIn(href, base ?? options.url, options);
    if (!url) return text;
    const metadata = METADATA_KEYS.map((key) => attributes.get(`data-${key}`)).find(Boolean);
    const link = {
      url,
      digest: namedHash(url.fragment),
      hasMetadata: metadata !== undefined,
      metadataDigest: namedHash(metadata),
    };
    files.push(...filesOf(link));
    const rewritten = rewrittenLink(link, options);
    return rewritten ? withHref(text, rewritten) : text;
  }

  for await (const chunk of input) {
    html += chunk;
    if (html.length > 2 * MAX_TAG_LENGTH) yield take(html.length - MAX_TAG_LENGTH);
    if (html.length > MAX_COMMENT_LENGTH)
      throw new SyntaxError(`a comment in it is over ${MAX_COMMENT_LENGTH} characters`);
  }
  yield take(html.length);
}

function filesOf({ url: { href }, digest, metadataDigest }: Link): ListedFile[] {
  const files = digest ? [{ href, digest }] : [];
  if (!metadataDigest) return files;
  return [...files, { href: href.replace(/\?|$/, `${METADATA}$&`), digest: metadataDigest }];
}

/** A page may link to anything, but only its packages are fetched from other hosts. */
function rewrittenLink({ url, hasMetadata }: Link, { rewriter }: ReadOptions): string | undefined {
  if (!rewriter) return undefined;
  const link = isDistribution(url)
    ? throughMount(url, rewriter, hasMetadata ? METADATA : '')
    : rewriter.pathTo(url);
  return link === undefined || url.fragment === undefined ? link : `${link}#${url.fragment}`;
}

function namedHash(text: string | undefined): Digest | undefined {
  const named = text?.split('&').find((part) => /^sha(256|512)=/i.test(part));
  return named === undefined ? undefined : tryParseDigest(named);
}

function attributesIn(text: string): Map<string, string> {
  const attributes = new Map<string, string>();
  for (const [, name = '', double, single, bare] of text.matchAll(ATTRIBUTE))
    attributes.set(name.toLowerCase(), decodeHTMLAttribute(double ?? single ?? bare ?? ''));
  return attributes;
}

function withHref(attributes: string, href: string | undefined): string {
  const escaped = href?.replace(/[&"<>]/g, (character) => `&#${character.charCodeAt(0)};`);
  return attributes.replace(ATTRIBUTE, (whole, name: string) => {
    if (name.toLowerCase() !== 'href') return whole;
    return escaped === undefined ? '' : `href="${escaped}"`;
  });
}
