import { pathOf, percentDecode, tryResolveUrl, type HttpUrl } from '../../http/url.js';
import type { Digest } from '../description.js';

/** All that semel knows of one kind of package registry. */
export interface Ecosystem {
  readonly name: string;
  /** The most that one of its indexes may unpack to. */
  readonly maxBytes: number;
  /** Its indexes take seconds to read, so that starts before any file is asked for. */
  readonly isReadAhead?: boolean;
  /** Undefined unless this response may be one of its indexes. */
  indexAt(url: HttpUrl, hints: Hints): IndexPlace | undefined;
  /** The subjects of the indexes that may list this URL. No other index is read for it. */
  subjectsOf(file: HttpUrl): string[];
  /** Throws if the index is malformed. The caller then discards the parts that it has had. */
  read(text: AsyncIterable<string>, options: ReadOptions): AsyncIterable<IndexPart>;
  /** For an index that is made for one request, and whose links stand for redirects. */
  redirectOf?(root: HttpUrl, file: HttpUrl, digest: Digest): Referred;
  /** Set if a mount can rewrite its links. */
  readonly links?: {
    /** Whether its clients resolve relative links, which hold behind any front end. */
    readonly mayBeRelative: boolean;
    /** Whether the answer for this URL may have links. */
    areIn(url: HttpUrl): boolean;
    /** The URL of a link that `Rewriter.sign` began, if the client went on with `rest`. */
    follow(signed: string, rest: string): string | undefined;
  };
}

export interface Hints {
  /** The media types of the request's `Accept`, and of the response. */
  accepted: string;
  sent: string;
  /** It came through a mount of this format. */
  isMounted: boolean;
}

export interface IndexPlace {
  /** The directory that it speaks for. */
  root: HttpUrl;
  /** What it is about, such as a package's name. */
  subject: string;
  /** Another document, without which it cannot be read. */
  needs?: string;
}

export interface ReadOptions {
  url: HttpUrl;
  /** The text of the document that it needs. */
  needed?: string;
  /** Set under a mount. */
  rewriter?: Rewriter;
  /** Told of a link that is left as it is. */
  onSkip?: (problem: string) => void;
}

/** Rewrites URLs so that they lead through a mount. */
export interface Rewriter {
  /** For a URL under one of its mirrors. */
  pathTo(url: HttpUrl): string | undefined;
  /** The start of a link, ending in a slash, from which the mount gets this text back. Undefined for a page that may give none. */
  sign(text: string): string | undefined;
}

/** A part of an index: its text, with the links rewritten if that was asked, and the files that it lists. */
export interface IndexPart {
  text: string;
  files: ListedFile[];
}

export interface ListedFile {
  /** Without a fragment. */
  href: string;
  digest: Digest;
}

export interface Referred {
  /** The URL that stands for the file, however its link is signed. */
  from: HttpUrl;
  /** The link spells out its digest, so no index can give it other content. */
  namesDigest: boolean;
}

/** Resolves a link. If it is no http or https URL, calls `onSkip` and returns undefined. */
export function linkIn(
  reference: string,
  base: HttpUrl,
  options: ReadOptions,
): HttpUrl | undefined {
  const url = tryResolveUrl(reference, base);
  if (!url) options.onSkip?.('a link is no http or https URL');
  return url;
}

/** A link through the mount, which keeps the file's name. With a `suffix`, it is also valid for NAME + suffix. */
export function throughMount(url: HttpUrl, rewriter: Rewriter, suffix = ''): string | undefined {
  const path = rewriter.pathTo(url);
  // The link's own login would be lost.
  if (path !== undefined || url.userinfo !== undefined) return path;
  const start = rewriter.sign(`${url.href} ${suffix}`.trim());
  return start && start + nameOf(url);
}

/** Undoes `throughMount`. Clients escape a name in their own ways. */
export function followNamed(signed: string, rest: string): string | undefined {
  const [href = '', suffix = ''] = signed.split(' ');
  const url = tryResolveUrl(href);
  const [name, asked] = [url && percentDecode(nameOf(url)), percentDecode(rest)];
  if (name === undefined || asked === name) return url?.href;
  return asked === name + suffix ? href.replace(/\?|$/, `${suffix}$&`) : undefined;
}

/** A directory on the same server. */
export function directoryAt({ origin }: HttpUrl, path: string | undefined): HttpUrl | undefined {
  return path === undefined ? undefined : tryResolveUrl(origin + path);
}

/** Replaces the values of one key in JSON text, and leaves every other character as it is. */
export function withValues(json: string, key: string, values: Map<string, string>): string {
  if (values.size === 0) return json;
  const member = new RegExp(`("${key}"\\s*:\\s*)("[^"\\\\]*(?:\\\\.[^"\\\\]*)*")`, 'g');
  return json.replace(member, (whole, start: string, literal: string) => {
    const value = values.get(String(JSON.parse(literal)));
    return value === undefined ? whole : start + JSON.stringify(value);
  });
}

function nameOf(url: HttpUrl): string {
  return pathOf(url).split('/').at(-1) ?? '';
}
