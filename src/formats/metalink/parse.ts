import { SemelError } from '../../errors.js';
import { tryResolveUrl } from '../../http/url.js';
import type {
  Algorithm,
  Alternate,
  Digest,
  FileDescription,
  Mirror,
  Pieces,
} from '../description.js';
import { algorithmNamed, ALGORITHMS, decodeDigest, isStrong } from '../digest.js';
import { pathProblem } from '../file-name.js';
import { LOWEST_PRIORITY, readCountry, readPriority } from '../mirror-order.js';
import { quoted } from '../printable.js';
import { isGarbled, NOT_UTF8 } from '../text.js';
import { unpacked } from '../unpacked.js';
import { childrenNamed, readRecords, type XmlElement } from '../xml.js';

const MAX_FILES = 100_000;

/** Reads version 4 (RFC 5854) or version 3. `origin` names the document in messages. */
export async function parseMetalink(
  input: AsyncIterable<Uint8Array>,
  origin: string,
): Promise<FileDescription[]> {
  const refuse = refusalOf(origin);
  const files: FileDescription[] = [];
  const names = new Names();
  let remark: string | undefined;
  const records = readRecords(unpacked(input, origin), {
    root: 'metalink',
    namespace: /^(urn:ietf:params:xml:ns:metalink|https?:\/\/(www\.)?metalinker\.org\/?)$/,
    records: ['file', 'files/file'],
    refuse,
    onComment: (comment) => (remark ??= /[^\s#].*/.exec(comment)?.[0].trim()),
  });
  for await (const element of records) {
    const file = describeFile(element, refuse);
    if (!names.add(file.name)) {
      throw refuse(`the file name ${quoted(file.name)} clashes with an earlier one`, element.line);
    }
    if (files.push(file) > MAX_FILES)
      throw refuse(`it lists over ${MAX_FILES} files`, element.line);
  }
  if (files.length > 0) return files;
  // Fedora reports an unknown repository in a comment, sometimes with status 200.
  throw refuse(`it lists no files${remark ? `, and says ${quoted(remark)}` : ''}`);
}

/** Paths that can all exist at once, even on a file system that ignores case and Unicode normalisation. */
class Names {
  private readonly files = new Set<string>();
  private readonly directories = new Set<string>();

  add(name: string): boolean {
    const path = name.normalize().toLowerCase();
    const parents = Array.from(path.matchAll(/\//g), ({ index }) => path.slice(0, index));
    const clashes =
      this.directories.has(path) || [path, ...parents].some((one) => this.files.has(one));
    this.files.add(path);
    for (const parent of parents) this.directories.add(parent);
    return !clashes;
  }
}

const MIRROR_MANAGER = /^\{(https?:\/\/fedorahosted\.org\/mirrormanager|mm0)\}alternates?$/;

function describeFile(element: XmlElement, refuse: Refuse): FileDescription {
  const name = element.attributes.name?.trim() ?? '';
  const problem = name === '' ? 'a file has no name' : pathProblem(name);
  if (problem) throw refuse(problem, element.line);
  const file = withoutWrappers(element);
  const urls = childrenNamed(file, 'url').map(({ text }) => text);
  if ([name, ...urls].some(isGarbled)) throw refuse(NOT_UTF8, element.line);
  const version = readVersion(file, refuse);
  const pieces = readPieces(file, version.size);
  const alternates = mirrorManagerChildren(file)
    .flatMap(mirrorManagerChildren)
    .map((alternate) => readVersion(withoutWrappers(alternate), refuse))
    .filter(({ digests }) => digests.length > 0);
  // Version 3 allows several. Their media types are not needed to tell what they are.
  const signature = childrenNamed(file, 'signature')
    .map(({ text }) => text)
    .join('\n');
  return {
    name,
    ...version,
    ...(pieces && { pieces }),
    ...(signature && { signature }),
    alternates,
    ...readMirrors(file, refuse),
  };
}

/** Version 3 wraps what version 4 puts directly in `file`; otherwise the two can be read alike. */
function withoutWrappers(element: XmlElement): XmlElement {
  const children = element.children.flatMap((child) =>
    ['verification', 'resources'].includes(child.name) ? child.children : child,
  );
  return { ...element, children };
}

function mirrorManagerChildren(element: XmlElement): XmlElement[] {
  return element.children.filter((child) => MIRROR_MANAGER.test(child.name));
}

function readVersion(element: XmlElement, refuse: Refuse): Alternate {
  let size: number | undefined;
  for (const { text, line } of childrenNamed(element, 'size')) {
    if (text === '') continue;
    if (!/^\d+$/.test(text) || !Number.isSafeInteger(Number(text))) {
      throw refuse(`the size ${quoted(text)} is not a possible number of bytes`, line);
    }
    if (size !== undefined && size !== Number(text)) throw refuse('a file has two sizes', line);
    size = Number(text);
  }
  return { ...(size !== undefined && { size }), digests: readDigests(element, refuse) };
}

/** The whole-file hashes, SHA-256 first. Unknown algorithms are passed over. */
function readDigests(file: XmlElement, refuse: Refuse): Digest[] {
  const found = new Map<Algorithm, Digest>();
  const damaged: (XmlElement & { algorithm: Algorithm })[] = [];
  for (const hash of childrenNamed(file, 'hash')) {
    const algorithm = algorithmOf(hash);
    if (!algorithm || hash.text === '') continue;
    const digest = decodeDigest(algorithm, hash.text);
    if (!digest) {
      damaged.push({ ...hash, algorithm });
    } else if ((found.get(algorithm) ?? digest).hex === digest.hex) {
      found.set(algorithm, digest);
    } else {
      throw refuse(`a file has two different ${algorithm} hashes`, hash.line);
    }
  }
  const digests = ALGORITHMS.flatMap((algorithm) => found.get(algorithm) ?? []);
  // A damaged strong hash is ignored only if another strong one remains; a weak one, if any remains.
  const needed = damaged.find((hash) => !digests.some((kept) => isStrong(kept) || !isStrong(hash)));
  if (!needed) return digests;
  throw refuse(`${quoted(needed.text)} is not a valid ${needed.algorithm} hash`, needed.line);
}

/** The best set that is whole. Pieces only speed up repair, so a flawed set is just left out. */
function readPieces(file: XmlElement, size: number | undefined): Pieces | undefined {
  const rank = (pieces: Pieces) => ALGORITHMS.indexOf(pieces.algorithm);
  return childrenNamed(file, 'pieces')
    .flatMap((element) => readPieceSet(element) ?? [])
    .filter(
      ({ length, hashes }) => size === undefined || hashes.length === Math.ceil(size / length),
    )
    .sort((a, b) => rank(a) - rank(b))[0];
}

function readPieceSet(element: XmlElement): Pieces | undefined {
  const algorithm = algorithmOf(element);
  const length = Number(element.attributes.length);
  if (!algorithm || !Number.isSafeInteger(length) || length < 1) return undefined;
  // Version 3 numbers its pieces; version 4 relies on their order.
  const numbered = childrenNamed(element, 'hash')
    .map(({ attributes, text }, index) => ({ number: Number(attributes.piece ?? index), text }))
    .sort((a, b) => a.number - b.number);
  const hashes: string[] = [];
  for (const { number, text } of numbered) {
    const digest = decodeDigest(algorithm, text);
    if (!digest || number !== hashes.length) return undefined;
    hashes.push(digest.hex);
  }
  return hashes.length > 0 ? { algorithm, length, hashes } : undefined;
}

function algorithmOf(element: XmlElement): Algorithm | undefined {
  return algorithmNamed(element.attributes.type?.trim() ?? '');
}

const MAX_MIRRORS = 10_000;
const TOP_PREFERENCE = 100;

function readMirrors(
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

export type Refuse = (problem: string, line?: number) => SemelError;

function refusalOf(origin: string): Refuse {
  return (problem, line) => {
    const place = line === undefined ? '' : `line ${line}: `;
    const message = `${origin} is not a usable Metalink: ${place}${problem}`;
    const hint = "Get the document again from its publisher, or fetch the file's own URL.";
    return new SemelError('bad-metalink', message, { hint });
  };
}
