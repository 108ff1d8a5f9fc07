import { cp, readFile, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { PACKAGE_ROOT } from '../../src/protocol/build.js';

/** Copies the built package into `directory` under another version. Returns its bin/run.js. */
export async function installAs(version: string, directory: string): Promise<string> {
  for (const name of ['bin', 'dist']) {
    await cp(join(PACKAGE_ROOT, name), join(directory, name), { recursive: true });
  }
  for (const name of ['package.json', 'oclif.manifest.json']) {
    const document = JSON.parse(await readFile(join(PACKAGE_ROOT, name), 'utf8'));
    await writeFile(join(directory, name), JSON.stringify({ ...document, version }));
  }
  await symlink(join(PACKAGE_ROOT, 'node_modules'), join(directory, 'node_modules'));
  return join(directory, 'bin/run.js');
}
