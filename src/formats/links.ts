import { fieldLines, type Fields } from '../http/fields.js';
import { tryResolveUrl, type HttpUrl } from '../http/url.js';
import type { Mirror } from './description.js';
import { isMetalinkType } from './metalink/media-type.js';
import { readCountry, readPriority } from './mirror-order.js';
import { decodeFieldText } from './text.js';

const MAX_LINKS = 256;
const MAX_LINK_FIELD_LENGTH = 64 * 1024;

// RFC 8288 §3. The http-link-header package misreads a bare `pref` and an empty `geo=`.
const LINK = /<([^<>]*)>((?:"(?:[^"\\]|\\.)*"|[^"<,])*)/g;
const PARAMETER = /;\s*([^\s;=]+)\s*(?:=\s*(?:"((?:[^"\\]|\\.)*)"|([^;]*)))?/g;

interface Link {
  url: HttpUrl;
  relations: string[];
  parameters: Map<string, string>;
}

/** The mirrors and the Metalink that a response points to (RFC 6249 §3 and §4). */
export function parseLinks(
  fields: Fields,
  base: HttpUrl,
): { mirrors: Mirror[]; metalink?: HttpUrl } {
  const links = readLinks(fields, base);
  const mirrors = links
    .filter(({ url, relations }) => relations.includes('duplicate') && url.href !== base.href)
    .map(asMirror);
  const metalinks = links.filter(
    ({ relations, parameters }) =>
      relations.includes('describedby') && isMetalinkType(parameters.get('type')),
  );
  const best = metalinks.find((link) => link.parameters.get('type')?.includes('4')) ?? metalinks[0];
  return best ? { mirrors, metalink: best.url } : { mirrors };
}

function asMirror({ url, parameters }: Link): Mirror {
  return {
    url: url.href,
    priority: readPriority(parameters.get('pri')),
    ...readCountry(parameters.get('geo')),
    ...(parameters.has('pref') && { preferred: true }),
  };
}

function readLinks(fields: Fields, base: HttpUrl): Link[] {
  const links: Link[] = [];
  for (const line of fieldLines(fields, 'link')) {
    if (line.length > MAX_LINK_FIELD_LENGTH) continue;
    for (const [, reference = '', rest = ''] of decodeFieldText(line).matchAll(LINK)) {
      const parameters = readParameters(rest);
      const url = tryResolveUrl(reference, base);
      const anchor = parameters.get('anchor');
      const isAboutBase = anchor === undefined || tryResolveUrl(anchor, base)?.href === base.href;
      if (!url || !isAboutBase) continue;
      const relations = parameters.get('rel')?.toLowerCase().split(/\s+/) ?? [];
      links.push({ url, relations, parameters });
      if (links.length === MAX_LINKS) return links;
    }
  }
  return links;
}

/** Of a repeated parameter the first counts (RFC 8288 §3.3). */
function readParameters(text: string): Map<string, string> {
  const parameters = new Map<string, string>();
  for (const [, name = '', inQuotes, bare = ''] of text.matchAll(PARAMETER)) {
    const key = name.toLowerCase();
    if (!parameters.has(key)) parameters.set(key, inQuotes?.replace(/\\(.)/g, '$1') ?? bare.trim());
  }
  return parameters;
}
