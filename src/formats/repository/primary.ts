import { decodeDigest } from '../digest.js';
import { quoted } from '../printable.js';
import { decodeStream } from '../text.js';
import { expandReferences } from '../xml-references.js';
import { checksumType } from './checksum-type.js';
import { decompress } from './decompress.js';
import {
  badIndex,
  listedPackage,
  MAX_PACKAGES,
  SOURCE,
  type ListedFile,
  type OnSkip,
} from './listing.js';

const MAX_PACKAGE_LENGTH = 8 * 1024 * 1024;
const PACKAGE_END = /<\/package\s*>/;

const textOf = (element: string) => new RegExp(`<${element}(?:\\s[^<>]*)?>([^<]*)`);
const attributeOf = (element: string, name: string) =>
  new RegExp(`<${element}(?=\\s)[^<>]*?\\s${name}\\s*=\\s*(?:"([^"<]*)"|'([^'<]*)')`);
const NAME = textOf('name');
const ARCH = textOf('arch');
const CHECKSUM = textOf('checksum');
const CHECKSUM_TYPE = attributeOf('checksum', 'type');
const SIZE = attributeOf('size', 'package');
const HREF = attributeOf('location', 'href');
const BASE = attributeOf('location', 'xml:base');

/**
 * Reads rpm's `primary.xml`, compressed or not; paths are relative to the repository's root.
 *
 * Most of the document is dependencies that we have no use for, and an XML parser spends many
 * seconds on them. So this cuts it into packages and searches each for the few elements that we need.
 */
export async function* parsePrimary(
  input: AsyncIterable<Uint8Array>,
  origin: string,
  onSkip?: OnSkip,
): AsyncGenerator<ListedFile> {
  let count = 0;
  let rest = '';
  for await (const chunk of decodeStream(decompress(input, origin))) {
    const packages = (rest + chunk).split(PACKAGE_END);
    rest = packages.pop() ?? '';
    for (const xml of packages) {
      if (count === 0) checkOpening(xml, origin);
      if (++count > MAX_PACKAGES) throw badIndex(origin, `it lists over ${MAX_PACKAGES} packages`);
      const listed = describePackage(withoutComments(xml), origin, onSkip);
      if (listed) yield listed;
    }
    if (rest.length > MAX_PACKAGE_LENGTH) {
      throw badIndex(origin, `an entry is over ${MAX_PACKAGE_LENGTH} characters long`);
    }
  }
  if (count === 0) checkOpening(rest, origin);
  if (/<package[\s>]/.test(rest) || !/<\/metadata\s*>|<metadata[^<>]*\/>/.test(rest)) {
    throw badIndex(origin, 'it is cut short');
  }
}

function checkOpening(xml: string, origin: string): void {
  if (!/^\s*(<\?[^<>]*>\s*|<!DOCTYPE[^<>[]*>\s*)*<metadata[\s/>]/.test(withoutComments(xml))) {
    throw badIndex(origin, 'it does not start with <metadata>');
  }
}

function describePackage(xml: string, origin: string, onSkip?: OnSkip): ListedFile | undefined {
  const name = find(NAME, xml);
  const checksum = find(CHECKSUM, xml);
  const href = find(HREF, xml);
  if (!name || !href || !checksum) {
    throw badIndex(origin, 'a package has no name, no location or no checksum');
  }
  const algorithm = checksumType(find(CHECKSUM_TYPE, xml));
  const digest = algorithm && decodeDigest(algorithm, checksum);
  if (algorithm && !digest) throw badIndex(origin, `${quoted(name)} has a damaged checksum`);
  const architecture = find(ARCH, xml).replace(/^(no)?src$/, SOURCE);
  const [file] = listedPackage({ path: href, size: find(SIZE, xml), digest, architecture }, onSkip);
  const base = xml.includes('xml:base') && find(BASE, xml);
  return file && base ? { ...file, base } : file;
}

function find(pattern: RegExp, xml: string): string {
  const match = pattern.exec(xml);
  const value = (match?.[1] ?? match?.[2] ?? '').trim();
  return value.includes('&') ? expandReferences(value) : value;
}

/** Only in comments and CDATA can something look like an element without being one. */
function withoutComments(xml: string): string {
  if (!xml.includes('<!')) return xml;
  return xml.replace(/<!--.*?(?:-->|$)|<!\[CDATA\[(.*?)(?:\]\]>|$)/gs, (_, data?: string) =>
    (data ?? '').replaceAll('&', '&amp;').replaceAll('<', '&lt;'),
  );
}
