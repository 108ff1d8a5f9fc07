import { gunzipSync, gzipSync } from 'node:zlib';
import { seededBytes } from './bytes.js';
import {
  aptTree,
  packagesIndex,
  PRIMARY,
  REPOMD,
  repomd,
  rpmTree,
  type Tree,
} from './repository.js';

/** Small packages, whose bytes follow from their paths and the builder. */
export function packagesAt(paths: string[], builder = ''): Tree {
  return Object.fromEntries(paths.map((path) => [path, seededBytes(20, builder + path)]));
}

/** An apt suite with the named packages of each architecture. */
export function suiteOf(names: Record<string, string[]>, fields?: string): Tree {
  const [packages, indexes]: Tree[] = [{}, {}];
  for (const [arch, ofArch] of Object.entries(names)) {
    const own = packagesAt(ofArch.map((name) => `pool/${name}_${arch}.deb`));
    Object.assign(packages, own);
    indexes[`main/binary-${arch}/Packages`] = packagesIndex(own);
  }
  return aptTree(packages, indexes, fields);
}

/** The same files, as the suite of another name. */
export function renamed(tree: Tree, suite: string): Tree {
  return Object.fromEntries(
    Object.entries(tree).map(([path, bytes]) => [path.replace('/stable/', `/${suite}/`), bytes]),
  );
}

/** An rpm repository whose index states the architecture in each file name. */
export function rpmsOf(paths: string[], builder?: string): Tree {
  const tree = rpmTree(packagesAt(paths, builder));
  const xml = String(gunzipSync(tree[PRIMARY])).replace(/\.(\w+)\.rpm"\/>/g, '$&<arch>$1</arch>');
  return { ...tree, [PRIMARY]: gzipSync(xml), [REPOMD]: repomd(gzipSync(xml)) };
}
