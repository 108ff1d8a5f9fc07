/** Where in a tree a repository's root lies. That is the top, unless the tree needs the directories above it. */
import { posix } from 'node:path';
import { SemelError } from '../../errors.js';
import { printable } from '../../formats/printable.js';
import {
  addressOf,
  flatPrefixes,
  namesRootIndex,
  rootIndexPath,
  rootOf,
} from '../../formats/repository/layout.js';
import { parseUrl } from '../../http/url.js';
import { withoutQuery } from '../../protocol/repository.js';
import { FileList } from './file-list.js';
import type { Listing } from './listing.js';
import { rootId, suiteName, type Suite } from './suites.js';

export interface Placement {
  url: string;
  /** Empty, or directories that end in a slash. */
  prefix: string;
  /** Of the suite in the tree. */
  name: string;
}

/** One for each suite. A suite that is already in the tree keeps its place, since its clients know that URL. */
export function placementsOf(
  urls: string[],
  bases: string[],
  known: Pick<Suite, 'name' | 'roots'>[],
): Placement[] {
  const asked = urls.map((url) => {
    const parsed = parseUrl(url);
    const root = namesRootIndex(parsed) ? rootOf(addressOf(parsed).text) : undefined;
    return { url, root, name: suiteName(rootIndexPath(parsed)) };
  });
  const suites = [...new Map(asked.map((one) => [(one.root ?? one.url) + one.name, one])).values()];
  const clash = suites.find((one) =>
    suites.some((other) => other !== one && other.name === one.name),
  );
  const parent = clash && commonParent(suites.map(({ root }) => root));
  if (clash && (parent === undefined || bases.length > 0)) {
    throw new SemelError(
      'usage',
      `two of the URLs would both be ${printable(clash.name)} in the tree`,
      {
        hint: 'Give each repository a directory, and a run, of its own.',
      },
    );
  }
  return suites.map(({ url, root, name }) => {
    const least = (parent && root?.slice(parent.length)) ?? '';
    const id = root && rootId(rootOf(withoutQuery(url)));
    const prefix =
      known
        .filter((one) =>
          `/${one.name}`.endsWith(`/${id && one.roots?.includes(id) ? '' : least}${name}`),
        )
        .map((one) => one.name.slice(0, -name.length))
        // The mirrors of a list may each have the repository in another directory.
        .filter((one) => root?.endsWith(`/${one}`) ?? true)
        .sort((one, other) => other.length - one.length)[0] ?? least;
    return { url, prefix, name: prefix + name };
  });
}

/** Gives each file its path from the top of the tree. The prefix grows if the packages lie higher up. */
export function placed(listing: Listing, { url, prefix: known }: Placement): Listing {
  const { generation, climb } = listing;
  let prefix = known;
  if (climb >= known.split('/').length) {
    const given = parseUrl(url);
    const root = namesRootIndex(given)
      ? rootOf(addressOf(given).text)
      : addressOf(parseUrl(generation.sender)).text;
    prefix = flatPrefixes(root)[climb] ?? 'repository/'.repeat(climb);
  }
  if (prefix === '') return listing;
  const inTree = (path: string): string => posix.join(prefix, path);
  const files = new FileList();
  for (const file of listing.files) {
    const { path, kind, aliases, signature } = file;
    files.push({
      ...file,
      path: inTree(path),
      // Clients of a tree that has the directories above a flat index need no second name for a package.
      aliases: climb > 0 && kind === 'package' ? undefined : aliases?.map(inTree),
      signature: signature && inTree(signature),
    });
  }
  return {
    ...listing,
    generation: { ...generation, prefix, path: inTree(generation.path) },
    indexes: Object.fromEntries(
      Object.entries(listing.indexes).map(([path, digest]) => [inTree(path), digest]),
    ),
    files,
    unwanted: listing.unwanted.map(inTree),
  };
}

/** Undefined unless all are on one server. */
function commonParent(roots: (string | undefined)[]): string | undefined {
  const [first = ''] = roots;
  return flatPrefixes(first)
    .map((end) => first.slice(0, first.length - end.length))
    .find((parent) => roots.every((root) => root?.startsWith(parent)));
}
