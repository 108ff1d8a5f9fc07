import { readFileSync } from 'node:fs';

/**
 * How many files and sockets this process may have open. Node has raised the limit as far as it may.
 *  Only Linux says so cheaply what that is.
 */
export function descriptorLimit(): number {
  if (process.platform !== 'linux') return Infinity;
  return Number(
    /^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1] ?? Infinity,
  );
}
