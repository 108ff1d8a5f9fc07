import { decodeDigest } from '../digest.js';
import { decodeStream } from '../text.js';
import { expandReferences } from '../xml-references.js';
import { decompress } from './decompress.js';
import type { Relations } from './dependencies.js';
import {
  badIndex,
  checksumType,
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
const PACKAGE_ID = attributeOf('package', 'pkgid');
const VERSION = /<version\s[^<>]*/;
const ATTRIBUTE = /(\w+)\s*=\s*(?:"([^"]*)"|'([^']*)')/g;
/** The start of a list of dependencies, or an entry of one. An attribute may hold a bare `>`. */
const RELATION = /<(?:\w+:)?(\w+)((?:\s+\w+\s*=\s*(?:"[^"<]*"|'[^'<]*'))*)/g;
const FILE = /<file(?:\s[^<>]*)?>([^<]*)/g;
const OPERATORS: Partial<Record<string, string>> = {
  LT: '<',
  LE: '<=',
  EQ: '=',
  GE: '>=',
  GT: '>',
};

/**
 * Reads rpm's `primary.xml`, compressed or not; paths are relative to the repository's root.
 *
 * Most of the document is dependencies, which we seldom need, and an XML parser spends many
 * seconds on them. So this cuts it into packages and searches each for the few elements that we need.
 */
export async function* parsePrimary(
  input: AsyncIterable<Uint8Array>,
  origin: string,
  onSkip?: OnSkip,
  withRelations = false,
): AsyncGenerator<ListedFile> {
  for await (const packages of packagesIn(input, origin, 'metadata')) {
    for (const xml of packages) {
      const listed = describePackage(xml, onSkip, withRelations);
      if (listed) yield listed;
    }
  }
}

/** Reads `filelists.xml`, and gives each wanted file with the checksum of a package that has it. */
export async function* findInFilelists(
  input: AsyncIterable<Uint8Array>,
  origin: string,
  wanted: ReadonlySet<string>,
): AsyncGenerator<{ file: string; hex: string }> {
  for await (const packages of packagesIn(input, origin, 'filelists')) {
    for (const xml of packages) {
      for (const file of filesIn(xml))
        if (wanted.has(file)) yield { file, hex: find(PACKAGE_ID, xml).toLowerCase() };
    }
  }
}

/** The text of each package, a few at a time. */
async function* packagesIn(
  input: AsyncIterable<Uint8Array>,
  origin: string,
  root: string,
): AsyncGenerator<string[]> {
  let count = 0;
  let rest = '';
  // A package of documentation may have hundreds of thousands of files.
  const maxLength = root === 'filelists' ? 8 * MAX_PACKAGE_LENGTH : MAX_PACKAGE_LENGTH;
  for await (const chunk of decodeStream(decompress(input, origin))) {
    const packages = (rest + chunk).split(PACKAGE_END);
    rest = packages.pop() ?? '';
    if (count === 0 && packages[0] !== undefined) checkOpening(packages[0], origin, root);
    count += packages.length;
    if (count > MAX_PACKAGES) throw badIndex(origin, `it lists over ${MAX_PACKAGES} packages`);
    yield packages.map(withoutComments);
    if (rest.length > maxLength)
      throw badIndex(origin, `an entry is over ${maxLength} characters long`);
  }
  if (count === 0) checkOpening(rest, origin, root);
  if (/<package[\s>]/.test(rest) || !new RegExp(`</${root}\\s*>|<${root}[^<>]*/>`).test(rest)) {
    throw badIndex(origin, 'it is cut short');
  }
}

function checkOpening(xml: string, origin: string, root: string): void {
  const first = /^\s*(?:<\?[^<>]*>\s*|<!DOCTYPE[^<>[]*>\s*)*<(\w+)[\s/>]/.exec(
    withoutComments(xml),
  );
  if (first?.[1] !== root) throw badIndex(origin, `it does not start with <${root}>`);
}

function describePackage(
  xml: string,
  onSkip: OnSkip | undefined,
  withRelations: boolean,
): ListedFile | undefined {
  const href = find(HREF, xml);
  if (!href) {
    onSkip?.('a package has no location');
    return undefined;
  }
  const algorithm = checksumType(find(CHECKSUM_TYPE, xml));
  // dnf takes a whole URL in `href` as it stands.
  const [, server, path = href] = /^(https?:\/\/.+\/)([^/]+)$/.exec(href) ?? [];
  const entry = {
    path,
    size: find(SIZE, xml),
    digest: algorithm && decodeDigest(algorithm, find(CHECKSUM, xml)),
    architecture: find(ARCH, xml).replace(/^(no)?src$/, SOURCE),
    relations: withRelations ? relationsIn(xml) : undefined,
  };
  const file = listedPackage(entry, onSkip);
  const base = server ?? (xml.includes('xml:base') && find(BASE, xml));
  return file && base ? { ...file, base } : file;
}

function relationsIn(xml: string): Relations {
  const lists = new Map<string, string[]>();
  let list: string[] = [];
  for (const [, element = '', text = ''] of xml.slice(xml.indexOf('<format')).matchAll(RELATION)) {
    if (element !== 'entry') {
      lists.set(element, (list = []));
      continue;
    }
    const attributes = attributesIn(text);
    const [name = '', operator] = [attributes.name, OPERATORS[attributes.flags ?? '']];
    // rpm itself provides these.
    if (name.startsWith('rpmlib(')) continue;
    list.push(operator ? `${name} ${operator} ${versionIn(attributes)}` : name);
  }
  return {
    name: find(NAME, xml),
    version: versionIn(attributesIn(VERSION.exec(xml)?.[0] ?? '')),
    depends: lists.get('requires')?.join('\n') ?? '',
    provides: [...(lists.get('provides') ?? []), ...filesIn(xml)].join('\n'),
    recommends: lists.get('recommends')?.join('\n'),
    supplements: lists.get('supplements')?.join('\n'),
    isForeign: true,
  };
}

function attributesIn(text: string): Partial<Record<string, string>> {
  const attributes: Partial<Record<string, string>> = {};
  for (const [, name = '', double, single = ''] of text.matchAll(ATTRIBUTE))
    attributes[name] = expanded(double ?? single);
  return attributes;
}

function versionIn({ epoch = '', ver = '', rel }: Partial<Record<string, string>>): string {
  return `${epoch}:${ver}${rel ? `-${rel}` : ''}`;
}

function filesIn(xml: string): string[] {
  return Array.from(xml.matchAll(FILE), ([, file = '']) => expanded(file));
}

function find(pattern: RegExp, xml: string): string {
  const match = pattern.exec(xml);
  return expanded((match?.[1] ?? match?.[2] ?? '').trim());
}

function expanded(value: string): string {
  return value.includes('&') ? expandReferences(value) : value;
}

/** Only in comments and CDATA can something look like an element without being one. */
function withoutComments(xml: string): string {
  if (!xml.includes('<!')) return xml;
  return xml.replace(/<!--.*?(?:-->|$)|<!\[CDATA\[(.*?)(?:\]\]>|$)/gs, (_, data?: string) =>
    (data ?? '').replaceAll('&', '&amp;').replaceAll('<', '&lt;'),
  );
}
