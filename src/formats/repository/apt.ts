import { parseDebianDependencies } from './dependencies.js';
import { loneIndex, type Index, type RepositoryFormat } from './format.js';
import { SOURCE, type ListedFile } from './listing.js';
import { parsePackages } from './packages.js';
import { parseRelease } from './release.js';
import { compareDebian } from './versions.js';

/** In the order in which apt tries them. */
const COMPRESSIONS = ['.xz', '.bz2', '.lzma', '.gz', '.lz4', '.zst', ''];
const READABLE = /(^|\/)(Packages|Sources)(\.(xz|bz2|gz|lz4|zst))?$/;
const LONE_INDEX = /(^|\/)Packages(\.(xz|bz2|gz|lz4|zst))?$/;
const COMPONENT =
  /^(.+?)\/(debian-installer|binary-|installer-|Contents-|(source|i18n|dep11|cnf)\/)/;
const ARCHITECTURE =
  /(?:^|\/)(?:binary|installer|Contents(?:-udeb)?|Components|Commands|CID-Index)-([^/.]+)/;

/** https://wiki.debian.org/DebianRepository/Format */
export const apt: RepositoryFormat = {
  name: 'apt',
  paths: {
    // Beside each package index lies a `Release` that lists nothing.
    rootIndex: /(?<!\/dists\/.+\/(binary-[^/]+|source))\/(In)?Release$/,
    signature: /\/Release\.gpg$/,
    package:
      /\.([ud]?deb|dsc)$|\.(orig(-[\w-]+)?|debian)\.tar\.\w+(\.asc)?$|\/pool\/.*_[^/]+\.(tar\.\w+|diff\.gz)$/,
    metadata:
      /\/(dists|by-hash)\/|\/((In)?Release|Packages|Sources|Translation-[\w@%]+)(\.diff\/[^/]+|\.\w+)?$/,
  },
  loneIndex: LONE_INDEX,
  // A flat repository has no `dists`.
  rootOf: (directory) => /^(\w+:\/\/[^/]+\/(?:.*\/)?)dists\/.+/.exec(directory)?.[1] ?? directory,
  baseOf: (directory) => directory,
  signedSet: (name) => (LONE_INDEX.test(name) ? [name] : ['InRelease', 'Release', 'Release.gpg']),
  signatureOf: (name) =>
    name === 'InRelease' || LONE_INDEX.test(name) ? undefined : `${name}.gpg`,
  async parseRootIndex(input, url) {
    if (LONE_INDEX.test(url)) return loneIndex(input, url);
    const { files, ...release } = await parseRelease(input, url);
    return { ...release, indexes: indexesOf(files) };
  },
  parsePackages,
  parseDependencies: parseDebianDependencies,
  compareVersions: compareDebian,
};

/** What all the forms of one index are called. */
export function withoutCompression(path: string): string {
  return path.replace(/\.(xz|bz2|lzma|gz|lz4|zst)$/, '');
}

/** The paths at which a `Packages` may be, in each compression that we read. */
export function formsOfPackages(path: string): string[] {
  return COMPRESSIONS.map((suffix) => withoutCompression(path) + suffix).filter(isPackageIndex);
}

export function isPackageIndex(path: string): boolean {
  return READABLE.test(path);
}

/** Which part of a suite an index is for, by its path from the Release without a compression. */
export function partOf(stem: string): Pick<Index, 'extra' | 'component' | 'architecture'> {
  return {
    extra: extraOf(stem),
    component: COMPONENT.exec(stem)?.[1],
    architecture: /(^|\/)(source\/|Sources)/.test(stem) ? SOURCE : ARCHITECTURE.exec(stem)?.[1],
  };
}

function indexesOf(files: ListedFile[]): Index[] {
  const byPath = new Map(files.map((file) => [file.path, file]));
  const stems = new Set(files.map(({ path }) => withoutCompression(path)));
  return [...stems].map((stem) => {
    const forms = COMPRESSIONS.flatMap((extension) => byPath.get(stem + extension) ?? []);
    return {
      forms,
      readable: forms.filter(({ path }) => isPackageIndex(path)),
      ...partOf(stem),
    };
  });
}

function extraOf(stem: string): Index['extra'] {
  if (stem.includes('.diff/')) return 'diff';
  return /(^|\/)Contents(-[^/]*)?$/.test(stem) ? 'contents' : undefined;
}
