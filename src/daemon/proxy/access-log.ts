import { join } from 'node:path';
import { redactUrl } from '../../http/url.js';
import { RotatingFile } from '../lifecycle/log.js';
import type { Outcome } from './outcome.js';

/** One older file is kept, so the log takes at most twice this. */
const MAX_FILE_BYTES = 32 * 1024 * 1024;
const MAX_WAITING_LINES = 256;
const MAX_WAIT_MS = 200;
const MAX_TARGET_LENGTH = 2048;

/** A request that is over. */
export interface Access {
  client: string;
  method: string;
  target: string;
  /** Undefined if the client left before there was one. */
  code: number | undefined;
  outcome: Outcome;
  bytes: number;
  networkBytes: number;
  /** On the clock of `performance.now()`; undefined for one that took no time. */
  startedAt?: number;
}

/** A JSON line for each request, written in batches. */
export class AccessLog {
  readonly #file: RotatingFile;
  #waiting: string[] = [];
  #last: { access: Access; now: number; line: string } | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(cacheDir: string) {
    this.#file = new RotatingFile(join(cacheDir, 'access.log'), MAX_FILE_BYTES);
  }

  record(access: Access): void {
    const now = Date.now();
    // Under load, many lines in a row are the same.
    if (this.#last?.access !== access || this.#last.now !== now)
      this.#last = { access, now, line: lineOf(access, now) };
    if (this.#waiting.push(this.#last.line) >= MAX_WAITING_LINES) this.#flush();
    else this.#timer ??= setTimeout(() => this.#flush(), MAX_WAIT_MS).unref();
  }

  close(): void {
    this.#flush();
    this.#file.close();
  }

  #flush(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#waiting.length > 0) this.#file.append(`${this.#waiting.join('\n')}\n`);
    this.#waiting = [];
  }
}

function lineOf(access: Access, now: number): string {
  return JSON.stringify({
    time: new Date(now).toISOString(),
    client: access.client,
    method: access.method,
    url: shown(access.target),
    code: access.code ?? null,
    status: access.outcome.status,
    reason: access.outcome.reason,
    bytes: access.bytes,
    networkBytes: access.networkBytes,
    ms: access.startedAt === undefined ? 0 : Math.round(performance.now() - access.startedAt),
  });
}

/** A login may also follow `HTTPS///`, or precede the host of a CONNECT. */
function shown(target: string): string {
  const withoutLogin = target.replace(/^(http:\/\/https(?::80)?\/\/\/)?[^/?#]*@/i, '$1');
  return redactUrl(withoutLogin).slice(0, MAX_TARGET_LENGTH);
}
