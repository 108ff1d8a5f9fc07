import * as v from 'valibot';
import { messageOf } from '../../errors.js';
import { isHttpUrl, percentDecode } from '../../http/url.js';
import {
  optionalText,
  shaped,
  Unreadable,
  type LockEntry,
  type LockFormat,
  type Platform,
} from './lock-format.js';
import { nameAndVersion, neededFiles, npmDependencies, npmFits, npmManifest } from './needed.js';
import { parseYaml } from './syntax.js';

const classic = v.record(
  v.string(),
  v.object({ version: v.string(), resolved: optionalText, integrity: optionalText }),
);
const modern = v.record(
  v.string(),
  v.object({ ...npmManifest.entries, resolution: optionalText, conditions: optionalText }),
);
const syntaxError = v.object({ location: v.object({ start: v.object({ line: v.number() }) }) });

export const yarnLock: LockFormat = {
  fileName: /^yarn\.lock$/,
  async read(text, platform) {
    if (!/^__metadata:/m.test(text)) return classicFiles(shaped(classic, await parseClassic(text)));
    return modernFiles(shaped(modern, (await parseYaml(text))[0]), platform);
  },
};

async function parseClassic(text: string): Promise<unknown> {
  const { parseSyml } = await import('@yarnpkg/parsers');
  try {
    // The library knows this syntax by its first comment, which Yarn itself can do without.
    return parseSyml(`# yarn lockfile v1\n${text.replace(/(?<![ \t])[ \t]+$/gm, '')}`);
  } catch (error) {
    const line = v.is(syntaxError, error) ? error.location.start.line - 1 : 1;
    throw new Unreadable(`it is not in Yarn's syntax: ${messageOf(error)}`, line);
  }
}

/** Yarn 1 records no platforms, and downloads the packages of all. */
function classicFiles(entries: v.InferOutput<typeof classic>): LockEntry[] {
  // An entry comes once for each range that led to it.
  const distinct = new Map(Object.entries(entries).map((entry) => [entry[1].resolved, entry]));
  return [...distinct.values()].flatMap(([key, { version, resolved = '', integrity }]) => {
    const [url = '', sha1] = resolved.split('#');
    if (!isHttpUrl(url) || url.endsWith('.git')) return [];
    const [alias, range] = nameAndVersion(key);
    const [name] = range.startsWith('npm:') ? nameAndVersion(range.slice(4)) : [alias];
    return { name, url, release: { client: 'npm', name, version }, hash: integrity || sha1 };
  });
}

/** Yarn 2 and later hash the zip that they make from a download, so the downloads have no hash. */
function modernFiles(entries: v.InferOutput<typeof modern>, platform?: Platform): LockEntry[] {
  return neededFiles(
    Object.values(entries).map(({ resolution = '', conditions = '', ...manifest }) => {
      const [name, reference] = nameAndVersion(resolution);
      const asked = (key: string): string[] =>
        Array.from(
          conditions.matchAll(new RegExp(`(!?)${key}=(\\w+)`, 'g')),
          ([, not = '', value = '']) => not + value,
        );
      return {
        name,
        files: () => modernFile(name, reference),
        isRequired: reference.startsWith('workspace:'),
        fits: npmFits({ os: asked('os'), cpu: asked('cpu'), libc: asked('libc') }, platform),
        dependencies: npmDependencies(manifest),
      };
    }),
  );
}

function modernFile(name: string, reference: string): LockEntry[] {
  if (isHttpUrl(reference)) return reference.includes('#') ? [] : [{ name, url: reference }];
  const [, version, archive] = /^npm:([^:]+)(?:::__archiveUrl=([^&]+))?/.exec(reference) ?? [];
  if (archive) return [{ name, url: percentDecode(archive) }];
  return version ? [{ name, release: { client: 'yarn', name, version } }] : [];
}
