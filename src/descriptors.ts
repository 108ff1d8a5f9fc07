import { readFileSync } from 'node:fs';

/** How many files this process can work on at once, if it keeps `spare` descriptors for other things. */
export function affordableFiles({ perFile, spare }: { perFile: number; spare: number }): number {
  return Math.max(1, Math.floor((descriptorLimit() - spare) / perFile));
}

/**
 * How many files and sockets this process may have open. Node has raised the limit as far as it may.
 * Only Linux says so cheaply what that is.
 */
function descriptorLimit(): number {
  if (process.platform !== 'linux') return Infinity;
  return Number(
    /^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1] ?? Infinity,
  );
}
