import { readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { orNothing, SemelError } from '../../errors.js';
import { tryFileLock } from '../../file-lock.js';
import { quoted } from '../../formats/printable.js';
import { socketPath } from '../../protocol/locations.js';
import { isOnNetwork } from '../store/files/file-system.js';

const MAX_WAIT_MS = 30_000;
const RETRY_MS = 40;

/** The right to serve a cache directory. The kernel takes it back when the process ends. */
export interface Lock {
  path: string;
  /** False once the cache directory has been removed, moved or replaced. */
  isInPlace(): boolean;
  release(): void;
}

/** Waits while another daemon starts or stops. Returns nothing if one is running. */
export async function awaitLock(cacheDir: string): Promise<Lock | undefined> {
  const path = join(cacheDir, 'daemon.lock');
  const deadline = performance.now() + MAX_WAIT_MS;
  const holder = isOnNetwork(cacheDir) ? new LockHolder(cacheDir) : undefined;
  while (performance.now() < deadline) {
    const lock = tryLock(path, holder);
    if (lock) return lock;
    if (await answers(socketPath(cacheDir))) return undefined;
    // At random, because two that try in the same instant can both lose.
    await sleep(RETRY_MS * (0.5 + Math.random()));
  }
  throw new SemelError('daemon', `another process holds ${path} but does not answer`, {
    hint: '`semel daemon logs` names the last daemon that started; end that process.',
  });
}

function tryLock(path: string, holder: LockHolder | undefined): Lock | undefined {
  holder?.refuseIfElsewhere();
  const lock = tryFileLock(path);
  if (!lock) return undefined;
  const identity = identityOf(path);
  const endClaim = holder?.claim();
  return {
    path,
    isInPlace: () => identityOf(path) === identity,
    release() {
      endClaim?.();
      lock.release();
    },
  };
}

/** Tells a file from a later one of the same name. */
export function identityOf(path: string): string | undefined {
  const stats = orNothing(() => statSync(path, { bigint: true }));
  return stats && `${stats.dev}:${stats.ino}`;
}

function answers(socket: string): Promise<boolean> {
  return new Promise((resolve) => {
    const probe = connect(socket, () => {
      probe.destroy();
      resolve(true);
    });
    probe.once('error', () => resolve(false));
  });
}

const RENEW_MS = 10_000;
/** NFS may show a file's times a minute late. */
const EXPIRY_MS = 90_000;

/**
 * On a network file system another machine's daemon cannot be reached by its socket, and under
 * `nolock` its lock is not seen either. So there a daemon also keeps its machine's name in a file.
 */
export class LockHolder {
  readonly #path: string;
  readonly #host: string;

  constructor(cacheDir: string, host = hostname()) {
    this.#path = join(cacheDir, 'daemon.host');
    this.#host = host;
  }

  refuseIfElsewhere(now = Date.now()): void {
    const renewedAt = statSync(this.#path, { throwIfNoEntry: false })?.mtimeMs ?? -Infinity;
    const holder = now - renewedAt < EXPIRY_MS ? readFileSync(this.#path, 'utf8').trim() : '';
    if (holder === '' || holder === this.#host) return;
    throw new SemelError('daemon', `the cache is in use on the machine ${quoted(holder)}`, {
      hint: 'Give each machine a cache of its own, with SEMEL_CACHE_DIR.',
    });
  }

  /** Writes this machine's name, and keeps it fresh until the returned function is called. */
  claim(): () => void {
    // If the disk is full, the file lock still protects the cache.
    const renew = (): void => orNothing(() => writeFileSync(this.#path, `${this.#host}\n`));
    const timer = setInterval(renew, RENEW_MS).unref();
    renew();
    return () => {
      clearInterval(timer);
      rmSync(this.#path, { force: true });
    };
  }
}
