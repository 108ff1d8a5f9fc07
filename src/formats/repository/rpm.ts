import { parseRpmDependencies } from './dependencies.js';
import type { RepositoryFormat } from './format.js';
import { parsePrimary } from './primary.js';
import { parseRepomd } from './repomd.js';
import { compareRpm } from './versions.js';

const aboveRepodata = (directory: string): string => directory.replace(/[^/]*\/$/, '');

/** What createrepo writes, and dnf, yum and zypper read. */
export const rpm: RepositoryFormat = {
  name: 'rpm',
  paths: {
    rootIndex: /\/repodata\/repomd\.xml$/,
    signature: /\/repodata\/repomd\.xml\.(asc|key)$/,
    package: /\.d?rpm$/,
    metadata: /\/repodata\//,
  },
  rootOf: aboveRepodata,
  baseOf: aboveRepodata,
  signedSet: (name) => [name, `${name}.asc`, `${name}.key`],
  signatureOf: (name) => `${name}.asc`,
  async parseRootIndex(input, url) {
    const problems: string[] = [];
    const files = await parseRepomd(input, url, (problem) => problems.push(problem));
    return {
      ...(problems.length > 0 && { skipped: problems[0] }),
      date: files.find(({ type }) => type === 'primary')?.date,
      acquireByHash: false,
      indexes: files.map((file) => ({
        type: file.type,
        forms: [file],
        readable: file.type === 'primary' ? [file] : [],
      })),
    };
  },
  parsePackages: parsePrimary,
  parseDependencies: parseRpmDependencies,
  compareVersions: compareRpm,
};
