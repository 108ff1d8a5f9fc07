import { posix } from 'node:path';
import { parseRelease } from './apt.js';
import { decompress } from './decompress.js';
import { isPackagesIndex, isRpm } from './layout.js';
import { pathInsideRoot, type ListedFile } from './listing.js';
import { parseRepomd } from './repomd.js';

/** Ubuntu's InRelease is under a tenth of this. */
const MAX_ROOT_INDEX_BYTES = 4 * 1024 * 1024;
/** In the order in which apt tries them. */
const COMPRESSIONS = ['.xz', '.bz2', '.lzma', '.gz', '.lz4', '.zst', ''];

export interface RootIndex {
  /** Milliseconds since the epoch. */
  date?: number;
  acquireByHash: boolean;
  indexes: Index[];
}

/** One index, in each form that the root index lists. */
export interface Index {
  forms: ListedFile[];
  /** The forms that we can read packages from, best first. */
  readable: ListedFile[];
}

/** Reads `InRelease`, `Release` or `repomd.xml`, whichever `url` names. */
export async function parseRootIndex(
  input: AsyncIterable<Uint8Array>,
  url: string,
): Promise<RootIndex> {
  const bytes = decompress(input, url, MAX_ROOT_INDEX_BYTES);
  if (isRpm(url)) {
    const files = await parseRepomd(bytes, url);
    const indexes = files.map((file) => ({
      forms: [file],
      readable: file.type === 'primary' ? [file] : [],
    }));
    return {
      date: files.find(({ type }) => type === 'primary')?.date,
      acquireByHash: false,
      indexes,
    };
  }
  const { date, acquireByHash, files } = await parseRelease(bytes, url);
  const indexes = byStem(files).map((forms) => ({
    forms,
    readable: forms.filter(({ path }) => isPackagesIndex(path)),
  }));
  return { date, acquireByHash, indexes };
}

/** A path relative to the root, or a whole URL if `xml:base` gives one. */
export function locationOf({ path, base }: ListedFile): string | undefined {
  if (!base) return path;
  if (base.includes('://')) return base.replace(/\/*$/, '/') + path;
  return pathInsideRoot(posix.join(base, path));
}

function byStem(files: ListedFile[]): ListedFile[][] {
  const groups = new Map<string, ListedFile[]>();
  const byPath = new Map(files.map((file) => [file.path, file]));
  for (const { path } of files) {
    const stem = path.replace(/\.(xz|bz2|lzma|gz|lz4|zst)$/, '');
    groups.set(
      stem,
      COMPRESSIONS.flatMap((extension) => byPath.get(stem + extension) ?? []),
    );
  }
  return [...groups.values()];
}
