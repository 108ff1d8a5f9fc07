import { join } from 'node:path';
import { SemelError } from '../errors.js';
import {
  MAX_COOKIE_FILE_BYTES,
  parseCookieFile,
  type SavedCookie,
} from '../formats/cookie-file.js';
import { MAX_NETRC_BYTES, parseNetrc } from '../formats/netrc.js';
import { withoutFields, type Fields } from '../http/fields.js';
import { parseProxyUrl } from '../http/proxy-url.js';
import type { NetworkSettings } from '../protocol/fetch.js';
import { home } from './directories.js';
import { outsideRun } from './enclosing-run.js';
import { readStart } from './input.js';
import { readSharedSettings } from './shared-settings.js';
import { tlsSettings, type TlsChoices } from './tls-settings.js';

/** What a caller may choose, under the names of the flags. */
export interface NetworkOptions extends TlsChoices {
  headers?: Fields;
  userAgent?: string;
  /** `user:password` */
  user?: string;
  netrc?: boolean;
  /** A Netscape cookie file. */
  cookies?: string;
  /** In place of the environment's; empty for none. */
  proxy?: string;
  allowDowngrade?: boolean;
  /** Bytes a second, for all requests that get these settings together. */
  limitRate?: number;
  retries?: number;
  connections?: number;
  http2?: boolean;
  delta?: boolean;
  timeoutMs?: number;
}

/** A caller's choices and its environment, as they travel to the daemon. */
export function networkSettings(
  options: NetworkOptions,
  warn: (message: string) => void,
  env = outsideRun(),
): NetworkSettings {
  const { user, limitRate: bytesPerSecond, timeoutMs } = options;
  const batch = `${process.pid}@${process.hrtime.bigint()}`;
  return {
    headers: withUserAgent(options),
    user: user === undefined || user.includes(':') ? user : `${user}:`,
    netrc: options.netrc ? readLogins(env) : undefined,
    cookies: options.cookies === undefined ? undefined : readCookies(options.cookies, warn),
    ...tlsSettings(options, warn, env),
    proxies: proxiesOf(options.proxy, env),
    allowDowngrade: options.allowDowngrade,
    limitRate: bytesPerSecond ? { bytesPerSecond, group: batch } : undefined,
    batch,
    retries: options.retries,
    connections: options.connections,
    http2: options.http2,
    delta: options.delta,
    // Node's timers count to 2^31 and fire at once beyond that.
    idleTimeoutMs: timeoutMs && Math.min(timeoutMs, 2 ** 31 - 1),
    shared: readSharedSettings(env),
  };
}

function withUserAgent({ headers, userAgent }: NetworkOptions): Fields | undefined {
  if (userAgent === undefined) return headers;
  if (/\p{Cc}/u.test(userAgent)) {
    throw new SemelError('usage', 'the user agent is not one line of text', {
      hint: "Write -A 'NAME/VERSION'.",
    });
  }
  return [
    ...withoutFields(headers ?? [], ['user-agent']),
    ['User-Agent', Buffer.from(userAgent).toString('latin1')],
  ];
}

function proxiesOf(given: string | undefined, env: NodeJS.ProcessEnv): NetworkSettings['proxies'] {
  if (given === '') return undefined;
  if (given !== undefined) {
    parseProxyUrl(given);
    // The environment's exceptions are for the environment's proxies.
    return { http: given, https: given };
  }
  const variable = (name: string): string | undefined =>
    env[name] || env[name.toUpperCase()] || undefined;
  return {
    http: variable('http_proxy') ?? variable('all_proxy'),
    https: variable('https_proxy') ?? variable('all_proxy'),
    noProxy: variable('no_proxy'),
  };
}

function readLogins(env: NodeJS.ProcessEnv): NetworkSettings['netrc'] {
  const path = env.NETRC || join(home(), '.netrc');
  return parseNetrc(readStart(path, MAX_NETRC_BYTES + 1), path)
    .filter(({ login, password }) => login ?? password)
    .map(({ machine, login = '', password = '' }) => ({ host: machine, login, password }));
}

function readCookies(path: string, warn: (message: string) => void): SavedCookie[] {
  const all = parseCookieFile(readStart(path, MAX_COOKIE_FILE_BYTES + 1), path);
  const live = all.filter(({ expiresAt = Infinity }) => expiresAt > Date.now());
  if (live.length === 0)
    warn(all.length > 0 ? `every cookie in ${path} has expired` : `${path} holds no cookie`);
  return live;
}
