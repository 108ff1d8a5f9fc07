import { pathOf, tryResolveUrl } from '../../http/url.js';
import { decodeDigest } from '../digest.js';
import { jsonPieces, textOf } from '../json-stream.js';
import { directoryAt, type Ecosystem } from './ecosystem.js';

const REPODATA = /^(.*\/)(?:current_)?repodata(?:_from_packages)?\.json(?:\.(?:zst|bz2|gz))?$/;
const PACKAGE = /\.(conda|tar\.bz2)$/;
const FILE_NAME = /^[\w+!-][\w.+!-]*$/;

/** A channel's `SUBDIR/repodata.json` speaks for the packages under `SUBDIR/`. */
export const conda: Ecosystem = {
  name: 'conda',
  // Three times that of the largest public channel.
  maxBytes: 1024 * 1024 * 1024,
  isReadAhead: true,

  indexAt(url) {
    const root = directoryAt(url, REPODATA.exec(pathOf(url))?.[1]);
    return root && { root, subject: '' };
  },

  subjectsOf: (file) => (PACKAGE.test(pathOf(file)) ? [''] : []),

  async *read(input, { url }) {
    let directory = tryResolveUrl('.', url);
    for await (const { text, under, members } of jsonPieces(input)) {
      // CEP 15 lets the packages lie elsewhere.
      const base = under === 'info' && textOf(Object.fromEntries(members), 'base_url');
      if (base) directory = tryResolveUrl(base.replace(/\/?$/, '/'), url);
      const records = under === 'packages' || under === 'packages.conda' ? members : [];
      const files = records.flatMap(([name, record]) => {
        const digest = decodeDigest('sha-256', textOf(record, 'sha256') ?? '');
        return directory && digest && FILE_NAME.test(name)
          ? { href: directory.href + name, digest }
          : [];
      });
      yield { text, files };
    }
  },
};
