import { parsePacmanDependencies } from './dependencies.js';
import type { RepositoryFormat } from './format.js';
import { loneIndex } from './lone-index.js';
import { parseDatabase } from './pacman-database.js';
import { comparePacman } from './versions.js';

const DATABASE = /\/[^/]+\.db(\.tar(\.\w+)?)?(?<!\.sig)$/;

/** What repo-add writes: one directory, whose `NAME.db` lists the packages beside it. */
export const pacman: RepositoryFormat = {
  name: 'pacman',
  paths: {
    rootIndex: DATABASE,
    signature: /\.db(\.tar(\.\w+)?)?\.sig$/,
    package: /\.pkg\.tar(\.\w+)?(?<!\.sig)$/,
    metadata: /\.pkg\.tar(\.\w+)?\.sig$|\.files(\.tar(\.\w+)?)?(\.sig)?$/,
  },
  loneIndex: DATABASE,
  rootOf: (directory) => directory,
  baseOf: (directory) => directory,
  signedSet: (name) => [name, `${name}.sig`],
  signatureOf: (name) => `${name}.sig`,
  packageSignature: '.sig',
  contentsOf: (name) => name.replace(/\.db(?=$|\.tar)/, '.files'),
  parseRootIndex: loneIndex,
  parsePackages: parseDatabase,
  parseDependencies: parsePacmanDependencies,
  compareVersions: comparePacman,
};
