import { parseUrl, pathOf, tryResolveUrl } from '../../http/url.js';
import { decodeDigest } from '../digest.js';
import { jsonPieces, propertyOf, textOf } from '../json-stream.js';
import { directoryAt, type Ecosystem } from './ecosystem.js';

const BATCH = /^(.*\/)objects\/batch$/;

/** Git LFS: the answer to a POST to `ROOT/objects/batch` has a link for each object, often newly signed. */
export const lfs: Ecosystem = {
  name: 'lfs',
  maxBytes: 32 * 1024 * 1024,

  indexAt(url) {
    const root = directoryAt(url, BATCH.exec(pathOf(url))?.[1]);
    return root && { root, subject: '' };
  },

  subjectsOf: () => [''],

  async *read(input) {
    for await (const { text, under, members } of jsonPieces(input)) {
      const files = (under === 'objects' ? members : []).flatMap(([, object]) => {
        const download = propertyOf(propertyOf(object, 'actions'), 'download');
        const url = tryResolveUrl(textOf(download, 'href') ?? '');
        const digest = decodeDigest('sha-256', textOf(object, 'oid') ?? '');
        return url && digest ? { href: url.href, digest } : [];
      });
      yield { text, files };
    }
  },

  redirectOf: (root, file, { hex }) => ({
    from: parseUrl(`${root.href}objects/${hex}`),
    // Some stores make directories of the first digits.
    namesDigest: pathOf(file).replaceAll('/', '').endsWith(hex),
  }),
};
