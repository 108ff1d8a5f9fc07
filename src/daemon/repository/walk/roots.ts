import { SemelError } from '../../../errors.js';
import type { FileDescription } from '../../../formats/description.js';
import { parseMetalink } from '../../../formats/metalink/parse.js';
import { orderMirrors } from '../../../formats/mirror-order.js';
import { addressOf, isRpm, rootOf } from '../../../formats/repository/layout.js';
import { WHOLE } from '../../../http/extents.js';
import { parseUrl, percentDecode, redactUrl } from '../../../http/url.js';
import { MAX_SOURCES } from '../../cache/byte-sources.js';
import { isMissing } from '../missing.js';
import { mirrorsOf } from '../mounts.js';
import type { Settings } from '../../config/settings.js';
import type { WalkClient } from './client.js';
import type { WalkOptions } from './options.js';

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
  { url, bases, location }: WalkOptions,
  settings: Settings,
): Promise<Roots> {
  const others = bases.map((base) => base.replace(/\/*(?=[?#]|$)/, '/'));
  if (addressOf(parseUrl(url)).role !== 'root-index') {
    const described = await readMetalink(client, url);
    const listed = rootsIn(described, settings, location);
    return { path: 'repodata/repomd.xml', given: others, listed, described };
  }
  const { root, path } = splitAtRoot(url);
  const given = [...new Set([root, ...others])];
  const mounted = given.flatMap((one) => mountedMirrors(settings, one));
  return { path, given, listed: [...new Set(mounted)].filter((one) => !given.includes(one)) };
}

export function withoutQuery(url: string): string {
  return url.trim().replace(/[?#].*/s, '');
}

/** The query stays with the root, since a token in it is for every file. */
function splitAtRoot(url: string): { root: string; path: string } {
  const address = withoutQuery(url);
  const query = /^[^#]*?(\?[^#]*)/.exec(url.trim())?.[1] ?? '';
  const root = rootOf(address);
  return { root: root + query, path: percentDecode(address.slice(root.length)) };
}

/** One mirror's token is not for the others. */
function mountedMirrors(settings: Settings, root: string): string[] {
  return mirrorsOf(settings, parseUrl(withoutQuery(root))).map(({ href }) => href);
}

async function readMetalink(client: WalkClient, url: string): Promise<FileDescription> {
  const refuse = (cause?: unknown): never => {
    const problem = `${redactUrl(url)} is not a root index, nor a metalink with http mirrors of one`;
    throw new SemelError('bad-input', problem, { hint: rootIndexHint(url), cause });
  };
  const files = await client
    .readCurrent(url, (blob) => parseMetalink(blob.read(WHOLE), redactUrl(url)).catch(refuse))
    .catch((error: unknown) => {
      // A directory is what a sources.list or a baseurl has, and so the likeliest mistake.
      if (!/metalink|\.meta4/.test(url) && isMissing(error)) refuse(error);
      throw error;
    });
  return files.find(({ mirrors }) => mirrors.some(isOfRepomd)) ?? refuse();
}

/** Spells out what to give, if the URL is a directory of a repository or a file below one. */
function rootIndexHint(url: string): string {
  const directory = redactUrl(withoutQuery(url)).replace(/\/*$/, '/');
  const [, root = directory, suite = 'SUITE'] =
    /^(.*?\/)(?:dists\/(?:([^/]+)\/)?|repodata\/)/.exec(directory) ?? [];
  return `For apt, give ${root}dists/${suite}/InRelease (or Release); for rpm, ${root}repodata/repomd.xml; for pacman, ${root}NAME.db.`;
}

function isOfRepomd({ url }: { url: string }): boolean {
  return isRpm(withoutQuery(url));
}

/** The mirrors of a mount come first, since only they can fill it. */
function rootsIn({ mirrors }: FileDescription, settings: Settings, location?: string): string[] {
  const roots = orderMirrors(mirrors.filter(isOfRepomd), location).map(
    ({ url }) => splitAtRoot(url).root,
  );
  const mounted = roots.filter((root) => mountedMirrors(settings, root).length > 0);
  return [...new Set([...mounted, ...roots])].slice(0, MAX_SOURCES);
}
