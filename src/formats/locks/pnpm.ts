import * as v from 'valibot';
import { isHttpUrl } from '../../http/url.js';
import {
  optionalText,
  shaped,
  Unreadable,
  type LockEntry,
  type LockFormat,
  type Platform,
} from './lock-format.js';
import {
  append,
  nameAndVersion,
  neededFiles,
  npmDependencies,
  npmFits,
  npmManifest,
} from './needed.js';
import { parseYaml } from './syntax.js';

const snapshot = v.object({ ...npmManifest.entries, optional: optionalText });
const lockedPackage = v.object({
  ...snapshot.entries,
  name: optionalText,
  version: optionalText,
  resolution: v.object({ integrity: optionalText, tarball: optionalText, type: optionalText }),
});
const lock = v.object({
  ...npmManifest.entries,
  lockfileVersion: v.string(),
  importers: v.optional(v.record(v.string(), npmManifest), {}),
  packages: v.optional(v.record(v.string(), lockedPackage), {}),
  // Since version 9 the graph is kept apart from the files.
  snapshots: v.optional(v.record(v.string(), snapshot), {}),
});

export const pnpmLock: LockFormat = {
  fileName: /^pnpm-lock\.yaml$/,
  async read(text, platform) {
    // A document that pins pnpm itself may come first.
    const documents = (await parseYaml(text)).filter(Boolean);
    if (documents.length === 0) throw new Unreadable('it is empty', 1);
    return documents.flatMap((document) => filesIn(shaped(lock, document), platform));
  },
};

function filesIn(document: v.InferOutput<typeof lock>, platform?: Platform): LockEntry[] {
  const { lockfileVersion, importers, packages, snapshots } = document;
  // `/name/1.0_peer` up to version 5, then `/name@1.0(peer)`, and since 9 without the slash.
  const releaseOf = (key: string): [string, string] =>
    parseFloat(lockfileVersion) < 6
      ? nameAndVersion(key.replace(/^\/((?:@[^/]+\/)?[^/]+)\/([^_]*).*/, '$1@$2'))
      : nameAndVersion(key.replace(/^\/|\(.*/g, ''));
  const uses = new Map<string, v.InferOutput<typeof snapshot>[]>();
  for (const [key, use] of Object.entries(snapshots)) append(uses, key.replace(/\(.*/, ''), use);
  const dependencies = [document, ...Object.values(importers)].flatMap(npmDependencies);
  return neededFiles([
    { name: '', files: () => [], isRequired: true, fits: true, dependencies },
    ...Object.entries(packages).map(([key, entry]) => {
      const [keyName, keyVersion] = releaseOf(key);
      const { name = keyName, version = keyVersion } = entry;
      const used = uses.get(key) ?? [entry];
      return {
        name,
        files: () => filesOf(name, version, entry),
        isRequired: used.some(({ optional }) => optional?.toLowerCase() !== 'true'),
        fits: npmFits(entry, platform),
        dependencies: used.flatMap(npmDependencies),
      };
    }),
  ]);
}

function filesOf(
  name: string,
  version: string,
  { resolution: { integrity: hash, tarball, type } }: v.InferOutput<typeof lockedPackage>,
): LockEntry[] {
  if (type !== undefined || tarball?.startsWith('file:')) return [];
  const release = { client: 'npm', name, version } as const;
  return [{ name, url: tarball && isHttpUrl(tarball) ? tarball : undefined, release, hash }];
}
