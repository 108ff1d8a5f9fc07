import { cargo } from './cargo.js';
import { conda } from './conda.js';
import type { Ecosystem } from './ecosystem.js';
import { lfs } from './lfs.js';
import { npm } from './npm.js';
import { pypi } from './pypi.js';

/** The first that knows a response reads it. npm is last, since any name may be a package's. */
export const ECOSYSTEMS: readonly Ecosystem[] = [lfs, conda, cargo, pypi, npm];

export function ecosystemNamed(name: string | undefined): Ecosystem | undefined {
  return ECOSYSTEMS.find((ecosystem) => ecosystem.name === name);
}
