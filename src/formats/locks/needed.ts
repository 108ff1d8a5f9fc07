import * as v from 'valibot';
import type { LockEntry, Platform } from './lock-format.js';

/** A package, as a node of its lock file's graph. */
export interface LockedPackage {
  name: string;
  files: () => LockEntry[];
  /** It is installed whoever depends on it. */
  isRequired: boolean;
  fits: boolean;
  /** By name. One that does not apply is for another platform. */
  dependencies: { name: string; applies: boolean }[];
}

/** Leaves out the packages of other platforms, and what only they depend on. */
export function neededFiles(packages: readonly LockedPackage[]): LockEntry[] {
  const byName = new Map<string, LockedPackage[]>();
  for (const one of packages.filter(({ fits }) => fits)) append(byName, one.name, one);
  const named = new Set(packages.flatMap((one) => one.dependencies.map(({ name }) => name)));
  const needed = new Set(
    packages.filter(({ fits, isRequired, name }) => fits && (isRequired || !named.has(name))),
  );
  for (const { dependencies } of needed)
    for (const { name } of dependencies.filter(({ applies }) => applies)) {
      for (const one of byName.get(name) ?? []) needed.add(one);
      byName.delete(name);
    }
  return packages.filter((one) => needed.has(one)).flatMap(({ files }) => files());
}

export function append<T>(lists: Map<string, T[]>, key: string, item: T): void {
  const list = lists.get(key) ?? [];
  list.push(item);
  lists.set(key, list);
}

const names = v.optional(v.union([v.string(), v.array(v.string())]));
const byName = v.optional(v.record(v.string(), v.unknown()));

/** What the lock files of npm's registry copy from a package.json. */
export const npmManifest = v.object({
  os: names,
  cpu: names,
  libc: names,
  dependencies: byName,
  optionalDependencies: byName,
  peerDependencies: byName,
  devDependencies: byName,
});
type NpmManifest = v.InferOutput<typeof npmManifest>;

export function npmFits({ os, cpu, libc }: NpmManifest, platform: Platform | undefined): boolean {
  if (!platform) return true;
  const ownLibc = platform.glibc ? 'glibc' : platform.os === 'linux' ? 'musl' : '';
  return allows(os, platform.os) && allows(cpu, platform.cpu) && allows(libc, ownLibc);
}

export function npmDependencies(manifest: NpmManifest): LockedPackage['dependencies'] {
  const { dependencies, optionalDependencies, peerDependencies, devDependencies } = manifest;
  return [dependencies, optionalDependencies, peerDependencies, devDependencies]
    .flatMap((some) => Object.keys(some ?? {}))
    .map((name) => ({ name, applies: true }));
}

/** `@scope/name@1.0` has two parts. */
export function nameAndVersion(text: string): [name: string, version: string] {
  const at = text.indexOf('@', 1);
  return at < 0 ? [text, ''] : [text.slice(0, at), text.slice(at + 1)];
}

function allows(listed: string | string[] = [], own: string): boolean {
  const all = [listed].flat();
  const wanted = all.filter((name) => !name.startsWith('!') && name !== 'any');
  return !all.includes(`!${own}`) && (wanted.length === 0 || wanted.includes(own));
}
