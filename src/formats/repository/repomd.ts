import { decodeDigest } from '../digest.js';
import { quoted } from '../printable.js';
import { childrenNamed, readRecords, type XmlElement } from '../xml.js';
import {
  badIndex,
  checksumType,
  pathInsideRoot,
  readSize,
  type ListedFile,
  type OnSkip,
} from './listing.js';

const MAX_INDEXES = 10_000;

export interface RepomdFile extends ListedFile {
  /** Such as `primary`, `primary_zck` or `filelists`. */
  type: string;
  /** Milliseconds since the epoch. */
  date?: number;
}

/** The indexes of an rpm repository; paths are relative to its root, the parent of `repodata`. */
export async function parseRepomd(
  input: AsyncIterable<Uint8Array>,
  origin: string,
  onSkip?: OnSkip,
): Promise<RepomdFile[]> {
  const files: RepomdFile[] = [];
  const records = readRecords(input, {
    root: 'repomd',
    namespace: /^http:\/\/linux\.duke\.edu\/metadata\/repo$/,
    records: ['data'],
    refuse: (problem, line) => badIndex(origin, problem, line),
  });
  for await (const data of records) {
    const file = describeIndex(data, origin, onSkip);
    if (file && files.push(file) > MAX_INDEXES) {
      throw badIndex(origin, `it lists over ${MAX_INDEXES} files`);
    }
  }
  return files;
}

/** `checksum` and `size` describe the file as served; the `open-` ones describe it decompressed. */
function describeIndex(data: XmlElement, origin: string, onSkip?: OnSkip): RepomdFile | undefined {
  const child = (name: string) => childrenNamed(data, name)[0];
  const { href, 'xml:base': base } = child('location')?.attributes ?? {};
  const checksum = child('checksum');
  if (!href || !checksum)
    throw badIndex(origin, 'an entry has no location or no checksum', data.line);
  const algorithm = checksumType(checksum.attributes.type);
  const path = pathInsideRoot(href);
  if (!algorithm || !path) {
    onSkip?.(`${quoted(href)} ${path ? 'has no known hash' : 'is outside the repository'}`);
    return undefined;
  }
  const digest = decodeDigest(algorithm, checksum.text);
  if (!digest) throw badIndex(origin, 'a checksum is damaged', checksum.line);
  const open = child('open-checksum');
  const openAlgorithm = checksumType(open?.attributes.type);
  const unpacked = open && openAlgorithm && decodeDigest(openAlgorithm, open.text);
  const seconds = Number(child('timestamp')?.text);
  return {
    type: data.attributes.type ?? '',
    path,
    ...readSize(child('size')?.text),
    digest,
    ...(unpacked && { unpacked }),
    ...(base && { base }),
    ...(Number.isFinite(seconds) && { date: Math.round(seconds * 1000) }),
  };
}
