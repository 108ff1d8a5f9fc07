import { isIP } from 'node:net';
import { homedir } from 'node:os';
import { isAbsolute, resolve } from 'node:path';
import { SemelError } from '../../errors.js';
import { isPrintable, quoted } from '../../formats/printable.js';
import { parseUrl, redactUrl, type HttpUrl } from '../../http/url.js';

/** Gives CIDR notation, also for a single address. */
export function parseNetwork(text: string): string {
  const [, address = '', prefix] = /^([\da-f:.]+)(?:\/(\d{1,3}))?$/i.exec(text.trim()) ?? [];
  const width = isIP(address) === 6 ? 128 : 32;
  const length = Number(prefix ?? width);
  if (isIP(address) && length <= width) return `${address}/${length}`;
  throw badValue(text, 'is not a network', 'Write 192.0.2.0/24, 2001:db8::/32 or one address.');
}

export function parseAbsolutePath(text: string): string {
  const path = text.replace(/^~(?=\/|$)/, homedir);
  if (isAbsolute(path) && isPrintable(path)) return resolve(path);
  throw badValue(text, 'is not an absolute path', 'Start it with / or ~/.');
}

export function parseMountPath(text: string): string {
  const path = withFinalSlash(text);
  if (/^[\x21-\x7e]+$/.test(path) && /^\/((?!\.\.?\/)[^/?#]+\/)*$/.test(path)) return path;
  const hint = 'Write it as in a URL, such as /distro/, with no query and no dot segments.';
  throw badValue(text, 'is not a path to mount at', hint);
}

export function parseMirror(text: string): HttpUrl {
  if (!/[?#]/.test(text)) return parseUrl(withFinalSlash(text.trim()));
  const hint = 'Give the URL of the directory that holds the files.';
  throw badValue(redactUrl(text), 'has a query or a fragment', hint);
}

export function parseParent(text: string): HttpUrl | 'direct' {
  if (text === 'direct') return text;
  const url = parseUrl(text);
  if (url.target === '/') return url;
  throw badValue(redactUrl(text), 'has a path', 'Write a parent as http://HOST:PORT.');
}

function withFinalSlash(text: string): string {
  return text.endsWith('/') ? text : `${text}/`;
}

function badValue(text: string, problem: string, hint: string): SemelError {
  return new SemelError('bad-config', `${quoted(text)} ${problem}`, { hint });
}
