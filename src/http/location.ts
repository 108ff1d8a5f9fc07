import { orNothing } from '../errors.js';
import { fieldLines, type ResponseHead } from './fields.js';
import { parseUrl, pathOf, resolveUrl, type HttpUrl } from './url.js';

const SERVER_AND_REST = /^((?:[a-z][a-z\d+.-]*:)?\/\/[^/?#]*)?(.*)$/is;
const RELATIVE_PATH = /^(?![a-z][a-z\d+.-]*:)[^/?#]/i;
const DOT_SEGMENT = /\/\.\.?(\/|$)/;

/**
 * Where a `Location` leads. `value` is Latin-1, as it came. Its raw bytes go back to the server as
 * they are, escaped, in whatever encoding they were meant; only a host name is read as UTF-8.
 */
export function resolveLocation(value: string, base: HttpUrl): HttpUrl {
  const [, server = '', rest = ''] = SERVER_AND_REST.exec(absolute(value, base)) ?? [];
  const escaped = rest.replace(
    /[\x80-\xff]/g,
    (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`,
  );
  const url = resolveUrl(Buffer.from(server, 'latin1').toString() + escaped, base);
  const path = pathOf(url);
  if (!DOT_SEGMENT.test(path)) return url;
  const { target, href } = parseUrl(
    url.origin + withoutDotSegments(path) + url.target.slice(path.length),
  );
  return { ...url, target, href };
}

/** As curl reads it: a backslash is part of a name, and a scheme may have one slash or three. */
function absolute(reference: string, base: HttpUrl): string {
  if (RELATIVE_PATH.test(reference)) return pathOf(base).replace(/[^/]*$/, '') + reference;
  return reference.replace(/^(https?:)\/{1,3}/i, '$1//');
}

/** RFC 3986 §5.2.4. A server that writes them counts on its client to take them out. */
function withoutDotSegments(path: string): string {
  const kept: string[] = [];
  const [, ...segments] = path.replace(/\/\.\.?$/, '$&/').split('/');
  for (const segment of segments) {
    if (segment === '..') kept.pop();
    else if (segment !== '.') kept.push(segment);
  }
  return `/${kept.join('/')}`;
}

/** Where a redirect sends a client; undefined if that is no http or https URL. */
export function locationOf({ fields }: ResponseHead, base: HttpUrl): HttpUrl | undefined {
  return orNothing(() => resolveLocation(fieldLines(fields, 'location')[0] ?? '', base));
}
