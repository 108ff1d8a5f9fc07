import { directoriesAbove, directoryOf } from './layout.js';
import type { ListedFile } from './listing.js';

/** A package for all architectures is listed under each, so any will do. These are the likeliest to be mirrored. */
const FOR_ALL = ['all', 'amd64', 'arm64'];
const RPM_CLIENT = /\b(libdnf|dnf|yum|zypp)\b/i;
/** Fedora's `Packages/a/` is the deepest of the usual layouts. */
const MAX_RPM_DEPTH = 2;

type Forms = readonly ListedFile[];

/** Of a repository's package indexes, those in which a package is likely to be, going by its path. */
export function likelyIndexes(indexes: readonly Forms[], packagePath: string): Forms[] {
  const architecture = /_([a-z\d-]+)\.[ud]?deb$/.exec(packagePath)?.[1];
  const isForInstaller = packagePath.endsWith('.udeb');
  const isInPool = (path: string): boolean =>
    packagePath.includes(
      `/pool/${path.replace(/\/((debian-installer\/)?binary-|source\/).*/, '')}/`,
    );

  const isBinary = packagePath.endsWith('deb');
  const ofForm = narrow(indexes, (path) => /(^|\/)Sources[^/]*$/.test(path) !== isBinary);
  const ofKind = narrow(ofForm, (path) => path.includes('debian-installer/') === isForInstaller);
  const ofComponent = narrow(ofKind, isInPool);
  const present = ofComponent.map((forms) => architectureOf(pathOf(forms)));
  const standIn = [...FOR_ALL, ...present].find((one) => one !== 'all' && present.includes(one));
  const wanted = architecture === 'all' ? ['all', standIn] : [architecture];
  return narrow(ofComponent, (path) => wanted.includes(architectureOf(path)));
}

/** The root indexes that a piece of metadata implies, by the usual layouts. */
export function rootIndexesBehind(url: string): string[] {
  const suite = /^(.*\/dists\/[^/]+\/).*\/(binary-[^/]+|source)\/(by-hash|\w+\.diff)\//.exec(
    url,
  )?.[1];
  if (suite) return [`${suite}InRelease`, `${suite}Release`];
  return /\/repodata\/[^/]*primary\.xml[^/]*$/.test(url) ? [`${directoryOf(url)}repomd.xml`] : [];
}

/** Where the root index of an rpm may be. Only a package manager's request shows that there is one. */
export function rootIndexesAbove(packageUrl: string, userAgent: string): string[] {
  if (!packageUrl.endsWith('rpm') || !RPM_CLIENT.test(userAgent)) return [];
  return directoriesAbove(packageUrl)
    .slice(0, MAX_RPM_DEPTH + 1)
    .map((root) => `${root}repodata/repomd.xml`);
}

/** Keeps them all if none would be left. */
function narrow(indexes: readonly Forms[], suits: (path: string) => boolean): Forms[] {
  const left = indexes.filter((forms) => suits(pathOf(forms)));
  return left.length > 0 ? left : [...indexes];
}

function pathOf([form]: Forms): string {
  return form?.path ?? '';
}

function architectureOf(path: string): string | undefined {
  return /binary-([^/]+)\//.exec(path)?.[1];
}
