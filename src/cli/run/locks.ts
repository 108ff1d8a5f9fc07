import { readdirSync, statSync } from 'node:fs';
import { asSemelError, orNothing } from '../../errors.js';
import { releaseName } from '../../formats/locks/release-names.js';
import { tryResolveUrl } from '../../http/url.js';
import type { RunLocks } from '../../protocol/run.js';
import { isLockFile, readLockFile } from '../lock-files.js';
import { npmRegistries, npmSettings } from './client-settings.js';

/** While a file is parsed, the run passes on no signal and cannot end. This much takes seconds. */
const MAX_BYTES = 16 * 1024 * 1024;
const REGISTRY_IN_COMMAND = /registry[= ]["']?(https?:\/\/[^\s"']+)/gi;

export function lockFilesHere(): string[] {
  const names = orNothing(() => readdirSync('.')) ?? [];
  // A link may lead to a pipe, or to the command's own input.
  return names.filter((name) => isLockFile(name) && orNothing(() => statSync(name).isFile()));
}

/** What cannot be read costs a warning, and its packages are cached by their URLs. */
export async function readLocks(
  paths: readonly string[],
  { command, env }: { command: readonly string[]; env: NodeJS.ProcessEnv },
  warn: (message: string) => void,
): Promise<RunLocks> {
  const files: RunLocks['files'] = [];
  for (const path of paths) {
    const lock = await readLockFile(path, { maxBytes: MAX_BYTES }).catch((error: unknown) => ({
      files: [],
      errors: [asSemelError(error)],
    }));
    if (lock.errors[0]) warn(`going without hashes from a lock file: ${lock.errors[0].message}`);
    for (const { url, release, digest } of lock.files)
      if (digest)
        files.push({ ...digest, url: url?.href, release: release && releaseName(release) });
  }
  const typed = [...command.join(' ').matchAll(REGISTRY_IN_COMMAND)].flatMap(
    ([, url = '']) => tryResolveUrl(url)?.origin ?? [],
  );
  return { files, registries: [...npmRegistries(npmSettings(env)), ...typed] };
}
