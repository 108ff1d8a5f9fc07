import { isIP } from 'node:net';
import { SemelError } from '../errors.js';
import { quoted } from '../formats/printable.js';
import { compileAllowList } from './addresses.js';
import { namesIn } from './cache-control.js';
import { parseUrl, redactUrl, type HttpUrl } from './url.js';

const SCHEMES = ['http', 'https', 'socks4', 'socks4a', 'socks5', 'socks5h'] as const;
const SOCKS_PORT = 1080;

export interface ProxyUrl extends Pick<
  HttpUrl,
  'host' | 'port' | 'authority' | 'origin' | 'userinfo'
> {
  scheme: (typeof SCHEMES)[number];
}

/** As curl reads `--proxy`: without a scheme it is http. Desktops write `socks://` for SOCKS 5. */
export function parseProxyUrl(text: string): ProxyUrl {
  const [, given = 'http', rest = ''] =
    /^(?:([a-z][a-z\d+.-]*):\/\/)?(.*)$/is.exec(text.trim()) ?? [];
  const name = given.toLowerCase();
  const scheme = name === 'socks' ? 'socks5h' : SCHEMES.find((known) => known === name);
  if (!scheme) {
    const advice = 'Write http://HOST:PORT or socks5h://HOST:PORT';
    throw badProxy(text, 'is not a SOCKS, http or https proxy', advice);
  }
  const url = parseServer(text, `${scheme === 'https' ? scheme : 'http'}://${rest}`);
  if (scheme === 'http' || scheme === 'https') return url;
  const port = /:\d+\/?$/.test(rest) ? url.port : SOCKS_PORT;
  const { host, userinfo } = url;
  const authority = `${host}:${port}`;
  return { scheme, host, port, authority, origin: `${scheme}://${authority}`, userinfo };
}

export function isSocks({ scheme }: ProxyUrl): boolean {
  return scheme.startsWith('socks');
}

function parseServer(typed: string, text: string): HttpUrl {
  // A proxy has no path, so an @ in one is the end of a password.
  if (/^https?:\/\/.*[/?#].*@/s.test(text)) {
    const advice = 'In its password, write # as %23, / as %2F and ? as %3F';
    throw badProxy(typed, 'has a login that is not escaped', advice);
  }
  try {
    return parseUrl(text);
  } catch {
    throw badProxy(typed, 'has no valid host and port', 'Write http://proxy.example.org:3128');
  }
}

function badProxy(text: string, problem: string, advice: string): SemelError {
  const shown = redactUrl(text.replace(/^([^:/]*:\/\/)?.*@/s, '$1'));
  return new SemelError('usage', `the proxy ${quoted(shown)} ${problem}`, {
    hint: `${advice}, in --proxy, http_proxy, https_proxy or all_proxy; --proxy '' goes direct.`,
  });
}

/** Reads `no_proxy` as curl does: `*`, domains with their subdomains, addresses and networks. A port narrows an entry. */
export function bypassesProxy({ host, port }: HttpUrl, noProxy: string): boolean {
  const name = host.replace(/^\[|\]$|\.$/g, '');
  return namesIn(noProxy).some((entry) => {
    if (entry === '*') return true;
    const [, pattern = entry, entryPort = port] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? [];
    return Number(entryPort) === port && matches(name, pattern.replace(/^\*?\.|\.$|[[\]]/g, ''));
  });
}

function matches(name: string, pattern: string): boolean {
  if (!isIP(name)) return name === pattern || name.endsWith(`.${pattern}`);
  const [address = '', prefix = '0'] = pattern.split('/');
  const isNetwork =
    isIP(address) !== 0 &&
    /^\d+$/.test(prefix) &&
    Number(prefix) <= (isIP(address) === 4 ? 32 : 128);
  return isNetwork && compileAllowList([pattern])(name);
}
