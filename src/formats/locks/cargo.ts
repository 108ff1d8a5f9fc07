import * as v from 'valibot';
import { optionalText, shaped, type LockFormat } from './lock-format.js';
import { parseToml } from './syntax.js';

const lock = v.object({
  package: v.array(
    v.object({
      name: v.string(),
      version: v.string(),
      source: optionalText,
      checksum: optionalText,
    }),
  ),
  // Where version 1 has its checksums.
  metadata: v.optional(v.record(v.string(), v.string()), {}),
});

/** It records no platforms. */
export const cargoLock: LockFormat = {
  fileName: /^Cargo\.lock$/,
  async read(text) {
    const { package: packages, metadata } = shaped(lock, await parseToml(text));
    return packages.flatMap(({ name, version, source = '', checksum }) => {
      if (!/^(registry|sparse)\+/.test(source)) return [];
      const hash = checksum ?? metadata[`checksum ${name} ${version} (${source})`];
      return { name, release: { client: 'cargo', name, version, source }, hash };
    });
  },
};
