import { readdirSync } from 'node:fs';
import { asSemelError, orNothing } from '../../errors.js';
import { releaseName } from '../../formats/locks/release-names.js';
import { tryResolveUrl } from '../../http/url.js';
import type { RunLocks } from '../../protocol/run.js';
import { isLockFile, readLockFile } from '../lock-files.js';
import { npmSettings } from './client-settings.js';

const REGISTRY_IN_COMMAND = /registry[= ]["']?(https?:\/\/[^\s"']+)/gi;

export function lockFilesHere(): string[] {
  const entries = orNothing(() => readdirSync('.', { withFileTypes: true })) ?? [];
  return entries
    .filter((entry) => isLockFile(entry.name) && (entry.isFile() || entry.isSymbolicLink()))
    .map(({ name }) => name);
}

/** What cannot be read costs a warning, and its packages are cached by their URLs. */
export async function readLocks(
  paths: readonly string[],
  { command, env }: { command: readonly string[]; env: NodeJS.ProcessEnv },
  warn: (message: string) => void,
): Promise<RunLocks> {
  const files: RunLocks['files'] = [];
  for (const path of paths) {
    const lock = await readLockFile(path).catch((error: unknown) => ({
      files: [],
      errors: [asSemelError(error)],
    }));
    if (lock.errors[0]) warn(`going without hashes from a lock file: ${lock.errors[0].message}`);
    for (const { url, release, digest } of lock.files)
      if (digest)
        files.push({ ...digest, url: url?.href, release: release && releaseName(release) });
  }
  const named = [
    ...[...npmSettings(env)].filter(([key]) => /(^|:)registry$/.test(key)).map(([, url]) => url),
    ...Array.from(command.join(' ').matchAll(REGISTRY_IN_COMMAND), ([, url = '']) => url),
  ];
  return { files, registries: named.flatMap((url) => tryResolveUrl(url)?.origin ?? []) };
}
