import { tryResolveUrl } from '../../http/url.js';
import type { FileDescription, Mirror } from '../description.js';
import { LOWEST_PRIORITY, readCountry, readPriority } from '../mirror-order.js';
import { childrenNamed, type XmlElement } from '../xml.js';
import type { Refuse } from './refusal.js';

const MAX_MIRRORS = 10_000;
const TOP_PREFERENCE = 100;

export function readMirrors(
  file: XmlElement,
  refuse: Refuse,
): Pick<FileDescription, 'mirrors' | 'skippedSchemes'> {
  const elements = childrenNamed(file, 'url').filter(({ text }) => text !== '');
  if (elements.length > MAX_MIRRORS)
    throw refuse(`a file has over ${MAX_MIRRORS} mirrors`, file.line);
  const topPreference = Math.max(TOP_PREFERENCE, ...elements.map((url) => preferenceOf(url) ?? 0));
  const mirrors: Mirror[] = [];
  const skipped = new Set<string>();
  for (const element of elements) {
    const scheme = schemeOf(element);
    const isHttp = scheme === 'http' || scheme === 'https';
    const url = isHttp ? tryResolveUrl(element.text) : undefined;
    if (url) {
      const priority = priorityOf(element, topPreference);
      mirrors.push({ url: url.href, priority, ...readCountry(element.attributes.location) });
    } else {
      skipped.add(isHttp ? 'malformed' : scheme);
    }
  }
  for (const { attributes } of childrenNamed(file, 'metaurl')) {
    skipped.add(attributes.mediatype?.includes('torrent') ? 'bittorrent' : 'metaurl');
  }
  return { mirrors, skippedSchemes: [...skipped] };
}

/** A torrent's address is http too, but what lies there is not the file. */
function schemeOf({ attributes, text }: XmlElement): string {
  if (/torrent/i.test(attributes.type ?? '')) return 'bittorrent';
  return /^[a-z][a-z\d+.-]{0,31}(?=:)/i.exec(text)?.[0].toLowerCase() ?? 'malformed';
}

/** Version 3's `preference` runs the other way, up to 100; Ubuntu's go beyond that. */
function priorityOf(url: XmlElement, topPreference: number): number {
  const preference = preferenceOf(url);
  if (preference === undefined) return readPriority(url.attributes.priority);
  return Math.min(topPreference + 1 - preference, LOWEST_PRIORITY);
}

function preferenceOf({ attributes: { preference = '' } }: XmlElement): number | undefined {
  return /^\s*\d{1,9}\s*$/.test(preference) ? Number(preference) : undefined;
}
