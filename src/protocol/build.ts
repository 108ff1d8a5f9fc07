import { readFileSync, statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import type { Build } from './daemon.js';

/** Both bundles lie two levels below the package, as this file does. */
export const PACKAGE_ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const DAEMON_ENTRY = `${PACKAGE_ROOT}dist/daemon/main.cjs`;

export function thisBuild(): Build {
  const { version } = JSON.parse(readFileSync(`${PACKAGE_ROOT}package.json`, 'utf8')) as Build;
  return { version, builtAt: statSync(DAEMON_ENTRY, { throwIfNoEntry: false })?.mtimeMs ?? 0 };
}

export function isNewer(a: Build, b: Build): boolean {
  return (compareVersions(a.version, b.version) || a.builtAt - b.builtAt) > 0;
}

/** Semantic versions: by their numbers, and a pre-release comes before its release. */
function compareVersions(a: string, b: string): number {
  if (a === b) return 0;
  const sortable = (version: string): string => (version.includes('-') ? version : `${version}-zz`);
  return sortable(a).localeCompare(sortable(b), 'en', { numeric: true });
}
