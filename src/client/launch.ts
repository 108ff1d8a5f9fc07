import { spawn, type StdioOptions } from 'node:child_process';
import { closeSync, openSync, readdirSync } from 'node:fs';
import { diskError, messageOf, orNothing, SemelError } from '../errors.js';
import { DAEMON_ENTRY } from '../protocol/build.js';
import type { Launch, LaunchOutcome } from '../protocol/daemon.js';
import { logPath } from '../protocol/locations.js';

/** Proxies, certificates and Node's options belong to one call, and the daemon outlives it. */
const INHERITED_VARIABLES = /^(HOME|PATH|TZ|LANG|(DY)?LD_LIBRARY_PATH|UV_\w+|SEMEL_\w+)$/;

/**
 * glibc would hand a download's buffers back to the kernel and fault them in again, which costs a
 * fifth of its time. It keeps some instead, in one pool for all threads.
 */
const MALLOC_TUNING = {
  MALLOC_ARENA_MAX: '1',
  MALLOC_TRIM_THRESHOLD_: `${16 * 2 ** 20}`,
  MALLOC_MMAP_THRESHOLD_: `${2 ** 20}`,
};

/** Threads in libuv's pool. Name lookups may block half of them, and files need the rest. */
const POOL_THREADS = '16';

/**
 * Half of the young generation that V8 would grow to under many clients, so that dead buffers are
 * freed sooner.
 */
const SMALL_NURSERY = '--max-semi-space-size=8';

/** Starts a daemon in the background, and waits for its report. */
export async function spawnDaemon(launch: Launch): Promise<LaunchOutcome> {
  const log = openLog(launch.cacheDir);
  const nothing = openSync('/dev/null', 'r');
  const child = spawn(process.execPath, [SMALL_NURSERY, DAEMON_ENTRY], {
    cwd: '/',
    detached: true,
    stdio: descriptors(log, nothing),
    env: {
      ...MALLOC_TUNING,
      UV_THREADPOOL_SIZE: POOL_THREADS,
      ...Object.fromEntries(
        Object.entries(process.env).filter(([name]) => INHERITED_VARIABLES.test(name)),
      ),
    },
  });
  try {
    return await new Promise((resolve, reject) => {
      child.once('message', (outcome: LaunchOutcome) => resolve(outcome));
      child.on('error', (error) => reject(notStarted(messageOf(error))));
      child.once('close', (code, signal) =>
        reject(notStarted(`it ended with ${signal ?? code ?? ''}`)),
      );
      child.send(launch);
    });
  } finally {
    closeSync(log);
    closeSync(nothing);
    if (child.connected) child.disconnect();
    child.unref();
  }
}

/** What Node prints when it crashes goes to the log. */
function openLog(cacheDir: string): number {
  try {
    return openSync(logPath(cacheDir), 'a', 0o600);
  } catch (error) {
    throw diskError(`write to the cache directory ${cacheDir}`, error);
  }
}

/** A lock or pipe that a script holds on, say, descriptor 200 would stay open in the daemon. */
function descriptors(log: number, nothing: number): StdioOptions {
  const open = new Set(orNothing(() => readdirSync('/dev/fd').map(Number)));
  const others = Array.from({ length: Math.max(4, ...open) - 3 }, (_, index) =>
    open.has(index + 4) ? nothing : 'ignore',
  );
  return ['ignore', 'ignore', log, 'ipc', ...others];
}

function notStarted(why: string): SemelError {
  return new SemelError('daemon', `the daemon could not be started: ${why}`, {
    hint: '`semel daemon logs` may say why.',
  });
}
