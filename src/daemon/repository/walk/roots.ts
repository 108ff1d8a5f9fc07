import { Readable } from 'node:stream';
import { SemelError } from '../../../errors.js';
import type { FileDescription } from '../../../formats/description.js';
import { parseMetalink } from '../../../formats/metalink/parse.js';
import { orderMirrors } from '../../../formats/mirror-order.js';
import { isParticular } from '../../../formats/repository/listing.js';
import { isRpm, namesRootIndex, rootOf } from '../../../formats/repository/layout.js';
import { decodeText } from '../../../formats/text.js';
import { readUpTo } from '../../../http/chunks.js';
import { WHOLE } from '../../../http/extents.js';
import { isHttpUrl, parseUrl, percentDecode, redactUrl } from '../../../http/url.js';
import { DEFAULT_CHOICE, withoutQuery } from '../../../protocol/repository.js';
import { MAX_SOURCES } from '../../cache/byte-sources.js';
import { isMissing } from '../missing.js';
import { mirrorsOf } from '../mounts.js';
import type { Settings } from '../../config/settings.js';
import type { WalkClient } from './client.js';
import type { WalkOptions } from './options.js';

const REPOMD = 'repodata/repomd.xml';
/** Fedora's metalinks are under a tenth of this. */
const MAX_LIST_BYTES = 1024 * 1024;

/** Where a repository can be had. */
export interface Roots {
  /** Of the root index, from the root. */
  path: string;
  given: string[];
  listed: string[];
  /** What a metalink says of the root index. */
  described?: FileDescription;
}

export async function findRoots(
  client: WalkClient,
  options: WalkOptions,
  settings: Settings,
): Promise<Roots> {
  const { url, bases } = options;
  const others = bases.map(asDirectory);
  if (!namesRootIndex(parseUrl(url))) {
    const { roots, described } = await readMirrors(client, options);
    // The mirrors of a mount come first, since only they can fill it.
    const mounted = roots.filter((root) => mountedMirrors(settings, root).length > 0);
    const listed = [...new Set([...mounted, ...roots])].slice(0, MAX_SOURCES);
    return { path: REPOMD, given: others, listed, described };
  }
  const { root, path } = splitAtRoot(url);
  const given = [...new Set([root, ...others])];
  const mounted = given.flatMap((one) => mountedMirrors(settings, one));
  return { path, given, listed: [...new Set(mounted)].filter((one) => !given.includes(one)) };
}

/** The query stays with the root, since a token in it is for every file. */
function splitAtRoot(url: string): { root: string; path: string } {
  const address = withoutQuery(url);
  const query = /^[^#]*?(\?[^#]*)/.exec(url.trim())?.[1] ?? '';
  const root = rootOf(address);
  return { root: root + query, path: percentDecode(address.slice(root.length)) };
}

/** The query is dropped, since a token in it must not go to the other mirrors. */
function mountedMirrors(settings: Settings, root: string): string[] {
  return mirrorsOf(settings, parseUrl(withoutQuery(root))).map(({ href }) => href);
}

function asDirectory(url: string): string {
  return url.replace(/\/*(?=[?#]|$)/, '/');
}

/** Reads the URL of dnf's `metalink=` or `mirrorlist=`. Either may answer with a metalink or a plain list. */
async function readMirrors(
  client: WalkClient,
  { url, location, choice = DEFAULT_CHOICE }: WalkOptions,
): Promise<{ roots: string[]; described?: FileDescription }> {
  const refuse = (mayBeDirectory: boolean, cause?: unknown): never => {
    const problem = `${redactUrl(url)} is not a root index, nor a metalink or list of http mirrors`;
    throw new SemelError('bad-input', problem, { hint: rootIndexHint(url, mayBeDirectory), cause });
  };
  const bytes = await client
    .readCurrent(url, (blob) => readUpTo(blob.read(WHOLE), MAX_LIST_BYTES))
    .catch((error: unknown) => {
      // A directory is what a sources.list or a baseurl has, and so the likeliest mistake.
      if (!/metalink|\.meta4|mirror\.?list/.test(url) && isMissing(error)) refuse(true, error);
      throw error;
    });
  if (!bytes) return refuse(false);
  const text = decodeText(bytes);
  const roots = rootsInList(text, choice.architectures.filter(isParticular), url);
  if (roots.length > 0) return { roots };
  const isPage = /<(!doctype )?html|<a href/i.test(text);
  const files = await parseMetalink(Readable.from([bytes]), redactUrl(url)).catch(
    (cause: unknown) => refuse(isPage, cause),
  );
  const isOfRepomd = (mirror: { url: string }): boolean => isRpm(withoutQuery(mirror.url));
  const described = files.find(({ mirrors }) => mirrors.some(isOfRepomd)) ?? refuse(false);
  const mirrors = orderMirrors(described.mirrors.filter(isOfRepomd), location);
  return { roots: mirrors.map((mirror) => splitAtRoot(mirror.url).root), described };
}

/** A mirror list has a base URL on each line. As in dnf, other lines are passed over. */
function rootsInList(text: string, architectures: string[], origin: string): string[] {
  if (text.trimStart().startsWith('<')) return [];
  const [only] = architectures.length === 1 ? architectures : [];
  const urls = Array.from(text.matchAll(/^\s*(https?:\/\/\S+)\s*$/gim), ([, url = '']) =>
    url.replace(/\$(basearch\b|\{basearch\})/g, (variable) => only ?? variable),
  ).filter(isHttpUrl);
  const variableIn = (url: string): string | undefined => /\$\{?[a-z]\w*\}?/i.exec(url)?.[0];
  const plain = urls.filter((url) => !variableIn(url));
  if (plain.length === 0 && urls[0]) {
    const problem = `the mirrors of ${redactUrl(origin)} have ${variableIn(urls[0]) ?? ''} in their URLs`;
    throw new SemelError('bad-input', problem, {
      hint: "One --arch fills in $basearch. For any other variable, give a mirror's repodata/repomd.xml.",
    });
  }
  return plain.map((url) => (isRpm(withoutQuery(url)) ? splitAtRoot(url).root : asDirectory(url)));
}

/** Suggests the URL of a root index: in full if the given URL shows the root, and else as a pattern. */
function rootIndexHint(url: string, mayBeDirectory: boolean): string {
  const address = redactUrl(withoutQuery(url));
  const isFile =
    !address.endsWith('/') && (!mayBeDirectory || /\/\/.*\/.*\.[a-z]\w*$/i.test(address));
  const directory = isFile ? address.replace(/[^/]*$/, '') : asDirectory(address);
  const [, archive, suite = 'SUITE'] = /^(.*\/)dists\/(?:([^/]+)\/)?/.exec(directory) ?? [];
  if (archive) return `Give ${archive}dists/${suite}/InRelease (or Release).`;
  const [, base] = /^(.*\/)repodata\//.exec(directory) ?? [];
  if (base) return `Give ${base}${REPOMD}.`;
  const root = isFile ? '' : directory;
  return `For apt, give ${root}dists/SUITE/InRelease, or a flat repository's ${root}Release or ${root}Packages; for rpm, ${root}${REPOMD}; for pacman, ${root}NAME.db.`;
}
