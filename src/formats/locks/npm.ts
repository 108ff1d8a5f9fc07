import * as v from 'valibot';
import { isHttpUrl } from '../../http/url.js';
import { optionalText, shaped, type LockEntry, type LockFormat } from './lock-format.js';
import { nameAndVersion, neededFiles, npmDependencies, npmFits, npmManifest } from './needed.js';
import { parseJson } from './syntax.js';

const INSTALLED = /^(?:.*\/)?node_modules\//;
const flag = v.optional(v.boolean());
const source = {
  version: optionalText,
  // npm 5 and 6 wrote `false` for some.
  resolved: v.optional(
    v.union([
      v.string(),
      v.pipe(
        v.boolean(),
        v.transform(() => undefined),
      ),
    ]),
  ),
  integrity: optionalText,
};

/** Version 1 nests its packages. */
interface Nested {
  version?: string;
  resolved?: string;
  integrity?: string;
  bundled?: boolean;
  dependencies?: Record<string, Nested>;
}
const nested: v.GenericSchema<unknown, Nested> = v.object({
  ...source,
  bundled: flag,
  dependencies: v.optional(
    v.record(
      v.string(),
      v.lazy(() => nested),
    ),
  ),
});

const flat = v.object({
  packages: v.record(
    v.string(),
    v.object({
      ...source,
      ...npmManifest.entries,
      name: optionalText,
      optional: flag,
      link: flag,
      inBundle: flag,
    }),
  ),
});

export const npmLock: LockFormat = {
  fileName: /^(package-lock|npm-shrinkwrap)\.json$/,
  async read(text, platform) {
    const document = await parseJson(text);
    const { packages } = shaped(v.object({ packages: v.optional(v.unknown()) }), document);
    if (packages === undefined) return filesBelow(shaped(nested, document));
    return neededFiles(
      Object.entries(shaped(flat, document).packages).map(([path, entry]) => {
        const name = path.replace(INSTALLED, '');
        const isDownloaded = name !== path && !entry.link && !entry.inBundle;
        return {
          name,
          files: () => (isDownloaded ? filesOf(entry.name ?? name, entry) : []),
          isRequired: !entry.optional,
          fits: !isDownloaded || npmFits(entry, platform),
          dependencies: npmDependencies(entry),
        };
      }),
    );
  },
};

function filesBelow({ dependencies = {} }: Nested): LockEntry[] {
  return Object.entries(dependencies).flatMap(([alias, entry]) => {
    const { version: spec = '', bundled } = entry;
    const [name, version] = spec.startsWith('npm:') ? nameAndVersion(spec.slice(4)) : [alias, spec];
    return [...(bundled ? [] : filesOf(name, { ...entry, version })), ...filesBelow(entry)];
  });
}

/** Git repositories and local paths are no downloads. */
function filesOf(
  name: string,
  { version = '', resolved, integrity: hash }: Omit<Nested, 'dependencies'>,
): LockEntry[] {
  const release = /^\d/.test(version) ? ({ client: 'npm', name, version } as const) : undefined;
  const url = resolved || version;
  if (isHttpUrl(url)) return [{ name, url, release, hash }];
  return release && !resolved ? [{ name, release, hash }] : [];
}
