import { messageOf, SemelError } from '../../errors.js';
import { readUpTo } from '../../http/chunks.js';
import { decodeDigest } from '../digest.js';
import { decodeText } from '../text.js';
import { readableStreamOf } from './byte-streams.js';
import { decompress } from './decompress.js';
import { parsePacmanDependencies } from './dependencies.js';
import { loneIndex, type RepositoryFormat } from './format.js';
import { badIndex, listedPackage, MAX_PACKAGES, type ListedFile, type OnSkip } from './listing.js';
import { comparePacman } from './versions.js';

const MAX_DESC_BYTES = 1024 * 1024;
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

/** Reads `NAME.db`: a tar archive, compressed or not, with a `desc` file for each package. */
export async function* parseDatabase(
  input: AsyncIterable<Uint8Array>,
  origin: string,
  onSkip?: OnSkip,
  withRelations = false,
): AsyncGenerator<ListedFile> {
  let count = 0;
  for await (const desc of descFiles(decompress(input, origin), origin)) {
    if (++count > MAX_PACKAGES) throw badIndex(origin, `it lists over ${MAX_PACKAGES} packages`);
    const field = (name: string): string =>
      new RegExp(`^%${name}%[ \\t]*\\n((?:(?!%\\w+%).+\\n?)*)`, 'm').exec(desc)?.[1]?.trim() ?? '';
    const [path, sha256] = [field('FILENAME'), field('SHA256SUM')];
    if (!path || path.includes('/')) {
      onSkip?.('a package has no %FILENAME% that pacman takes');
      continue;
    }
    const digest = sha256 ? decodeDigest('sha-256', sha256) : decodeDigest('md5', field('MD5SUM'));
    const relations = withRelations
      ? {
          name: field('NAME'),
          version: field('VERSION'),
          depends: field('DEPENDS'),
          provides: field('PROVIDES'),
        }
      : undefined;
    const entry = { path, digest, size: field('CSIZE'), architecture: field('ARCH'), relations };
    const file = listedPackage(entry, onSkip);
    if (file) yield file;
  }
}

async function* descFiles(tar: AsyncIterable<Uint8Array>, origin: string): AsyncGenerator<string> {
  const { createTarDecoder } = await import('modern-tar');
  const entries = readableStreamOf(tar).pipeThrough(createTarDecoder({ strict: true }));
  try {
    for await (const { header, body } of entries) {
      if (!header.name.endsWith('/desc')) {
        await body.cancel();
        continue;
      }
      const desc = header.size <= MAX_DESC_BYTES && (await readUpTo(body, MAX_DESC_BYTES));
      if (!desc) throw badIndex(origin, `an entry is over ${MAX_DESC_BYTES} bytes long`);
      yield decodeText(desc);
    }
  } catch (error) {
    if (error instanceof SemelError) throw error;
    throw badIndex(origin, `it is not a whole tar archive (${messageOf(error)})`);
  }
}
