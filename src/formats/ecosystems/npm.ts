import { pathOf, percentDecode } from '../../http/url.js';
import { isStrong, tryParseDigest } from '../digest.js';
import { jsonPieces, propertyOf, textOf, type JsonPiece } from '../json-stream.js';
import {
  directoryAt,
  followNamed,
  linkIn,
  throughMount,
  withValues,
  type Ecosystem,
  type ListedFile,
} from './ecosystem.js';

const PACKUMENT = /^(.*?\/)((?:(?:@|%40)[\w.~-]+(?:\/|%2f))?[\w.~-]+)\/?$/i;
/** Where registries name the package in a tarball's path. The first that fits decides. */
const TARBALLS = [
  /\/((?:@[^/]+\/)?[^/]+)\/-\//,
  /\/(@[^/]+\/[^/]+)\/\d+\.\d+\.\d+[^/]*\/[^/]+$/,
  /\/((?:@[^/]+\/)?[^/]+?)(?:-\d+\.\d+\.\d+[^/]*)?\.(?:tgz|tar\.gz)$/,
];

/** A packument at `ROOT/NAME` speaks for the tarballs of that package under `ROOT/`. */
export const npm: Ecosystem = {
  name: 'npm',
  maxBytes: 256 * 1024 * 1024,

  indexAt(url, { accepted, sent, isMounted }) {
    if (!isMounted && !sent.includes('json') && !accepted.includes('json')) return undefined;
    const [, path, name = ''] = PACKUMENT.exec(pathOf(url)) ?? [];
    const root = directoryAt(url, path);
    return root && { root, subject: percentDecode(name) };
  },

  subjectsOf(file) {
    const path = percentDecode(pathOf(file));
    const name = TARBALLS.find((pattern) => pattern.test(path))?.exec(path)?.[1];
    return name === undefined ? [] : [name];
  },

  async *read(text, options) {
    for await (const piece of jsonPieces(text)) {
      const files: ListedFile[] = [];
      const links = new Map<string, string>();
      for (const dist of distsIn(piece)) {
        const tarball = textOf(dist, 'tarball');
        const url = tarball && linkIn(tarball, options.url, options);
        if (!url) continue;
        const digest = tryParseDigest(textOf(dist, 'integrity') ?? '');
        if (digest && isStrong(digest)) files.push({ href: url.href, digest });
        const link = options.rewriter && throughMount(url, options.rewriter);
        if (link) links.set(tarball, link);
      }
      yield { text: withValues(piece.text, 'tarball', links), files };
    }
  },

  links: {
    mayBeRelative: false,
    areIn: (url) => ![/\/-\//, ...TARBALLS].some((pattern) => pattern.test(pathOf(url))),
    follow: followNamed,
  },
};

/** The document at `NAME/VERSION` is one version by itself. */
function distsIn({ under, members }: JsonPiece): unknown[] {
  if (under === 'dist') return [Object.fromEntries(members)];
  return under === 'versions' ? members.map(([, version]) => propertyOf(version, 'dist')) : [];
}
