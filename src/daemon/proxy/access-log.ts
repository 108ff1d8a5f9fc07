import { join } from 'node:path';
import type { SemelError } from '../../errors.js';
import { memoizeByText } from '../../http/memo.js';
import { redactUrl, type HttpUrl } from '../../http/url.js';
import { RotatingFile } from '../rotating-file.js';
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
  /** Undefined if it was refused before its target was read. */
  url: HttpUrl | undefined;
  /** Undefined if the client left before there was one. */
  code: number | undefined;
  /** A CONNECT is `opened` if the requests inside it are answered one by one. */
  outcome: Outcome | { status: 'opened'; reason: string };
  error?: SemelError;
  bytes: number;
  networkBytes: number;
  sharedBytes?: number;
  /** What went wrong without failing the request. */
  warnings?: Iterable<string>;
  /** On the clock of `performance.now()`. */
  startedAt: number;
}

/** A JSON line for each request, written in batches. */
export class AccessLog {
  readonly #file: RotatingFile;
  #waiting: string[] = [];
  #timer: NodeJS.Timeout | undefined;

  constructor(cacheDir: string) {
    this.#file = new RotatingFile(join(cacheDir, 'access.log'), MAX_FILE_BYTES);
  }

  record(access: Access): void {
    if (this.#waiting.push(lineOf(access)) >= MAX_WAITING_LINES) this.#flush();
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

/** Put together by hand, since `JSON.stringify` of an object takes a twentieth of a hit's time. */
function lineOf(access: Access): string {
  const { client, method, code = null, outcome, bytes, networkBytes, sharedBytes } = access;
  return (
    `{"time":"${timeNow()}","client":${quote(client)},"method":${quote(method)},` +
    `"url":${JSON.stringify(shown(access))},"code":${code},"status":"${outcome.status}",` +
    `"reason":${quote(outcome.reason)},"bytes":${bytes},"networkBytes":${networkBytes},` +
    (sharedBytes ? `"sharedBytes":${sharedBytes},` : '') +
    `"ms":${Math.round(performance.now() - access.startedAt)}}`
  );
}

const quote = memoizeByText((text) => JSON.stringify(text));
let latest = { at: 0, text: '' };

function timeNow(): string {
  const at = Date.now();
  if (at !== latest.at) latest = { at, text: new Date(at).toISOString() };
  return latest.text;
}

/** A login may also follow `HTTPS///`, or precede the host of a CONNECT. */
function shown({ target, url }: Access): string {
  if (url && !/[@?]/.test(target)) return target.slice(0, MAX_TARGET_LENGTH);
  const withoutLogin = target.replace(/^(http:\/\/https(?::80)?\/\/\/)?[^/?#]*@/i, '$1');
  return redactUrl(withoutLogin).slice(0, MAX_TARGET_LENGTH);
}
