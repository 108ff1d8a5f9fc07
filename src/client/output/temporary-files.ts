import { lstatSync, mkdtempSync, readdirSync, readlinkSync, rmSync } from 'node:fs';
import { hostname } from 'node:os';
import { join, resolve } from 'node:path';
import { crc32 } from 'node:zlib';
import { orNothing, systemCode } from '../../errors.js';

const DIRECTORY_NAME = /^\.?semel-(?:cache|run|input)-(\d+)-([\da-f]+)-[a-zA-Z\d]{6}$/;
const FILE_NAME = /^\.semel-(\d+)-(?:([\da-f]+)-)?[a-z\d]+\.part$/;
/** We cannot tell whether a process on another machine is alive, so its files are removed at this age. */
const ABANDONED_MS = 24 * 60 * 60 * 1000;
/** A batch reads a directory once, and a program that runs for long reads it again. */
const SWEEP_INTERVAL_MS = 60_000;

const sweptAt = new Map<string, number>();
let ownHost: string | undefined;

/** Hidden, and short: the final name may be as long as a name can be. */
export function temporaryPath(directory: string): string {
  const random = Math.random().toString(36).slice(2, 10);
  return join(directory, `.semel-${process.pid}-${hostId()}-${random}.part`);
}

/** If this command is killed, the next one that makes such a directory in `parent` removes it. */
export function makeTemporaryDirectory(
  parent: string,
  prefix: '.semel-cache' | 'semel-run' | 'semel-input',
): string {
  removeLeftovers(parent);
  return mkdtempSync(resolve(parent, `${prefix}-${process.pid}-${hostId()}-`));
}

/** Removes the temporary files and directories that killed commands have left in a directory. It never fails. */
export function removeLeftovers(directory: string): void {
  const now = performance.now();
  if (now - (sweptAt.get(directory) ?? -Infinity) < SWEEP_INTERVAL_MS) return;
  sweptAt.set(directory, now);
  for (const name of orNothing(() => readdirSync(directory)) ?? []) {
    const [, pid, host] = FILE_NAME.exec(name) ?? DIRECTORY_NAME.exec(name) ?? [];
    if (pid === undefined) continue;
    const path = join(directory, name);
    orNothing(() => {
      const stats = lstatSync(path);
      // A directory's age does not say whether it is in use, and another user's could lead anywhere.
      if (stats.isDirectory() && (host !== hostId() || stats.uid !== process.geteuid?.())) return;
      const isLeft =
        host === hostId() ? !isRunning(Number(pid)) : Date.now() - stats.mtimeMs > ABANDONED_MS;
      if (isLeft) rmSync(path, { recursive: true });
    });
  }
}

/** A process id means something only on one machine, and in one container. */
function hostId(): string {
  return (ownHost ??= crc32(
    hostname() + (orNothing(() => readlinkSync('/proc/self/ns/pid')) ?? ''),
  ).toString(16));
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return systemCode(error) !== 'ESRCH';
  }
}
