import * as v from 'valibot';
import { ALGORITHMS, nodeHashName } from '../digest.js';
import { optionalText, shaped, type LockEntry, type LockFormat } from './lock-format.js';
import { PythonTarget } from './python-target.js';
import { parseToml } from './syntax.js';

const file = v.object({
  url: optionalText,
  size: v.optional(v.number()),
  hashes: v.optional(v.record(v.string(), v.string()), {}),
});
const lock = v.object({
  'lock-version': v.string(),
  'requires-python': optionalText,
  packages: v.optional(
    v.array(
      v.object({
        name: v.string(),
        marker: optionalText,
        archive: v.optional(file),
        sdist: v.optional(file),
        wheels: v.optional(v.array(file), []),
      }),
    ),
    [],
  ),
});

/** PEP 751 */
export const pylock: LockFormat = {
  fileName: /^pylock\.([^.]+\.)?toml$/,
  async read(text, platform) {
    const document = shaped(lock, await parseToml(text));
    const target = platform && new PythonTarget(platform, document['requires-python']);
    return document.packages.flatMap(({ name, marker, archive, sdist, wheels }) => {
      const built = wheels.flatMap((wheel) => filesOf(name, wheel));
      const sources = [archive, sdist].flatMap((one) => (one ? filesOf(name, one) : []));
      if (!target) return [...built, ...sources];
      return target.satisfies(marker) ? target.choose(built, sources) : [];
    });
  },
};

function filesOf(name: string, { url, size, hashes }: v.InferOutput<typeof file>): LockEntry[] {
  const algorithm = ALGORITHMS.map(nodeHashName).find((known) => known in hashes);
  const hash = algorithm && `${algorithm}:${hashes[algorithm] ?? ''}`;
  return url === undefined || url.startsWith('file:') ? [] : [{ name, url, size, hash }];
}
