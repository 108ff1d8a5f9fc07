import { decodeHTMLAttribute } from 'entities/decode';
import * as v from 'valibot';
import { tryResolveUrl, type HttpUrl } from '../http/url.js';
import type { Digest } from './description.js';
import { decodeDigest, isStrong, tryParseDigest } from './digest.js';

/** Several times the page of a project with tens of thousands of wheels. */
export const MAX_PYTHON_INDEX_BYTES = 32 * 1024 * 1024;

const PAGE_TYPE = /^(text\/html|application\/vnd\.pypi\.simple\.\w+\+(html|json))\b/i;
const DISTRIBUTION = /\.(whl|egg|zip|tgz|tar(\.(gz|bz2|xz|zst))?)(\.metadata)?$/i;
/** Indexes differ on whether `>` is escaped in `data-requires-python`. A comment matches without a name. */
const TAG = /<!--[^]*?(?:-->|$)|<(a|base)\s((?:"[^"]{0,8192}"|'[^']{0,8192}'|[^<>"']){0,8192})/gi;
const ATTRIBUTE = /([^\s=]+)(?:\s*=\s*(?:"([^"]*)"|'([^']*)'|(\S*)))?/g;

const Hashes = v.fallback(v.record(v.string(), v.string()), {});
const JsonPage = v.object({ files: v.array(v.unknown()) });
const JsonFile = v.object({
  url: v.string(),
  hashes: Hashes,
  'core-metadata': Hashes,
  'dist-info-metadata': Hashes,
});

export interface PythonFile {
  /** Without a fragment. */
  href: string;
  digest: Digest;
}

interface Link {
  url: HttpUrl | undefined;
  digest: Digest | undefined;
  /** Of the file at the same URL plus `.metadata` (PEP 658). */
  metadata: Digest | undefined;
}

export function mayBePythonIndex(contentType: string | undefined): boolean {
  return PAGE_TYPE.test(contentType ?? '');
}

export function isPythonDistribution(path: string): boolean {
  return DISTRIBUTION.test(path);
}

/** The files with a strong hash on a project's page, in HTML (PEP 503) or JSON (PEP 691). Junk says nothing. */
export function* filesOfPythonIndex(text: string, page: HttpUrl): Generator<PythonFile> {
  const trimmed = text.trimStart();
  const links = trimmed.startsWith('{') ? linksInJson(trimmed, page) : linksInHtml(trimmed, page);
  for (const { url, digest, metadata } of links) {
    if (!url) continue;
    if (digest && isStrong(digest)) yield { href: url.href, digest };
    if (metadata && isStrong(metadata)) yield { href: `${url.href}.metadata`, digest: metadata };
  }
}

function* linksInHtml(html: string, page: HttpUrl): Generator<Link> {
  let base: HttpUrl | undefined;
  for (const [, name, rest = ''] of html.matchAll(TAG)) {
    const attributes = attributesIn(rest);
    const href = attributes.get('href');
    if (!name || href === undefined) continue;
    const url = tryResolveUrl(href, base ?? page);
    const metadata =
      attributes.get('data-core-metadata') ?? attributes.get('data-dist-info-metadata');
    if (name.toLowerCase() === 'base') base ??= url;
    else yield { url, digest: namedHash(url?.fragment), metadata: namedHash(metadata) };
  }
}

function* linksInJson(json: string, page: HttpUrl): Generator<Link> {
  const strongest = ({ sha256 = '', sha512 = '' }: Record<string, string>): Digest | undefined =>
    decodeDigest('sha-256', sha256) ?? decodeDigest('sha-512', sha512);
  for (const item of filesIn(json)) {
    const { success, output: file } = v.safeParse(JsonFile, item);
    if (!success) continue;
    const metadata = strongest(file['core-metadata']) ?? strongest(file['dist-info-metadata']);
    yield { url: tryResolveUrl(file.url, page), digest: strongest(file.hashes), metadata };
  }
}

function filesIn(json: string): unknown[] {
  try {
    return v.parse(JsonPage, JSON.parse(json)).files;
  } catch {
    return [];
  }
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
