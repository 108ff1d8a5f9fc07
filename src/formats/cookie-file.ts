import { SemelError } from '../errors.js';
import { decodeText, isGarbled, NOT_UTF8 } from './text.js';
import { formatSize } from './units.js';

export const MAX_COOKIE_FILE_BYTES = 4 * 1024 * 1024;

/** Pasting turns tabs into spaces. Python leaves the expiry of a session cookie empty. */
const COOKIE_LINE =
  /^(\S+)\s+(TRUE|FALSE)\s+(\/[^\t]*?)\s+(TRUE|FALSE)\s+(?:(-?\d+)(?:\.\d+)?\s+)?([^\s;=]+)(?:[\t ]+(\P{Cc}*))?$/iu;
const MAX_LINE_LENGTH = 8192;

export interface SavedCookie {
  /** Lower-case, without a leading dot. */
  domain: string;
  includesSubdomains: boolean;
  path: string;
  secure: boolean;
  /** Milliseconds since 1970. A session cookie has none. */
  expiresAt?: number;
  /** Name and value are the bytes to send, as Latin-1. */
  name: string;
  value: string;
}

/** Netscape's format, which curl, wget and browser extensions write. Messages never quote the file. */
export function parseCookieFile(bytes: Uint8Array, origin: string): SavedCookie[] {
  const refuse = (problem: string): SemelError =>
    new SemelError('bad-input', `${origin}${problem}`, {
      hint: "Export the cookies in Netscape's format (cookies.txt), or send one with -H 'Cookie: NAME=VALUE'.",
    });
  if (bytes.length > MAX_COOKIE_FILE_BYTES)
    throw refuse(` is over ${formatSize(MAX_COOKIE_FILE_BYTES)}`);
  const text = decodeText(bytes);
  if (/^\s*(\{|\[\s*[{\]])/.test(text)) throw refuse(' holds JSON');
  if (text.startsWith('SQLite format')) throw refuse(" is a browser's own database");

  return text.split('\n').flatMap((written, index) => {
    const line = written.trim().replace(/^#HttpOnly_/i, '');
    // Browsers keep cookies that have no name, which no other program sends.
    if (line === '' || line.startsWith('#') || /\t\d+\t\t/.test(line)) return [];
    if (isGarbled(line)) throw refuse(`, line ${index + 1}: ${NOT_UTF8}`);
    const cookie = line.length <= MAX_LINE_LENGTH && readCookie(line);
    if (cookie) return [cookie];
    throw refuse(
      `, line ${index + 1}: expected domain, subdomains, path, secure, expiry, name and value`,
    );
  });
}

function readCookie(line: string): SavedCookie | undefined {
  const [, domain, subdomains = '', path = '', secure = '', expiry, name = '', value = ''] =
    COOKIE_LINE.exec(line) ?? [];
  if (domain === undefined) return undefined;
  return {
    // wget writes the port too, though cookies know none (RFC 6265 §8.5).
    domain: domain
      .toLowerCase()
      .replace(/^\./, '')
      .replace(/^([^:]*):\d+$/, '$1'),
    includesSubdomains: subdomains.toUpperCase() === 'TRUE',
    path,
    secure: secure.toUpperCase() === 'TRUE',
    expiresAt: Number(expiry) > 0 ? Math.min(Number(expiry) * 1000, 8e15) : undefined,
    name: Buffer.from(name).toString('latin1'),
    value: Buffer.from(value).toString('latin1'),
  };
}
