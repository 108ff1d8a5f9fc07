import { mkdtemp, realpath, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const pending: (() => unknown)[] = [];

/** Runs after the current test, the last registered first. Outside mocha, call `cleanUp`. */
export function onCleanup(work: () => unknown): void {
  pending.push(work);
}

export async function cleanUp(): Promise<void> {
  const failures: unknown[] = [];
  for (const work of pending.splice(0).reverse()) {
    try {
      await work();
    } catch (error) {
      failures.push(error);
    }
  }
  if (failures.length > 0) throw failures[0];
}

export async function tempDir(): Promise<string> {
  const directory = await realpath(await mkdtemp(join(tmpdir(), 'semel-')));
  onCleanup(() => rm(directory, { recursive: true, force: true, maxRetries: 3 }));
  return directory;
}

export const mochaHooks = { afterEach: cleanUp };
