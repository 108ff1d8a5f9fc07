import { createHash } from 'node:crypto';
import { fieldLines, type Field, type Fields } from './fields.js';

/** A parameter, or else a bare word, which starts the next challenge. */
const CHALLENGE_PART = /([^\s,="]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?/g;
/** RFC 7616 §6.1, strongest first. */
const HASHES = new Map([
  ['SHA-512-256', 'sha512-256'],
  ['SHA-256', 'sha256'],
  ['MD5', 'md5'],
]);

export interface Challenge {
  /** Lower-case, as are the names of the parameters. */
  scheme: string;
  parameters: Map<string, string>;
}

export interface DigestUse {
  /** `user:password` */
  login: string;
  method: string;
  target: string;
  /** How often the challenge has been answered, this time included. */
  count: number;
  cnonce: string;
}

export function basicAuthorization(name: string, login: string): Field {
  return [name, `Basic ${Buffer.from(login).toString('base64')}`];
}

/** RFC 9110 §11.6.1. `name` is `www-authenticate` or `proxy-authenticate`. */
export function challengesIn(fields: Fields, name: string): Challenge[] {
  const challenges: Challenge[] = [];
  for (const line of fieldLines(fields, name)) {
    for (const [, word = '', inQuotes, bare] of line.matchAll(CHALLENGE_PART)) {
      const value = inQuotes?.replace(/\\(.)/g, '$1') ?? bare;
      if (value === undefined)
        challenges.push({ scheme: word.toLowerCase(), parameters: new Map() });
      else challenges.at(-1)?.parameters.set(word.toLowerCase(), value);
    }
  }
  return challenges;
}

/** The strongest Digest challenge that can be answered. */
export function digestChallenge(challenges: Challenge[]): Challenge | undefined {
  const digests = challenges.filter(
    ({ scheme, parameters }) => scheme === 'digest' && parameters.has('nonce'),
  );
  return [...HASHES.keys()].flatMap((name) => digests.filter((one) => hashNameOf(one) === name))[0];
}

/** RFC 7616 §3.4, and without `qop` RFC 2069. For a request that has no body. */
export function digestAuthorization(challenge: Challenge, use: DigestUse): Field {
  const { method, target, cnonce } = use;
  const stated = Object.fromEntries(challenge.parameters);
  const { realm = '', nonce = '', opaque, algorithm, qop: offered, userhash } = stated;
  const hash = (...parts: string[]): string =>
    createHash(HASHES.get(hashNameOf(challenge)) ?? 'md5')
      .update(parts.join(':'), 'latin1')
      .digest('hex');
  const [user = '', ...password] = Buffer.from(use.login).toString('latin1').split(':');
  const qop = offered ? (/\bauth(?!-)/i.test(offered) ? 'auth' : 'auth-int') : undefined;
  const nc = use.count.toString(16).padStart(8, '0');
  const isHashed = userhash?.toLowerCase() === 'true';

  const secret = hash(user, realm, password.join(':'));
  const key = /-sess$/i.test(algorithm ?? '') ? hash(secret, nonce, cnonce) : secret;
  const request = qop === 'auth-int' ? hash(method, target, hash('')) : hash(method, target);
  const response = qop ? hash(key, nonce, nc, cnonce, qop, request) : hash(key, nonce, request);
  const parameters = [
    `username=${quote(isHashed ? hash(user, realm) : user)}`,
    `realm=${quote(realm)}`,
    `nonce=${quote(nonce)}`,
    `uri=${quote(target)}`,
    qop && `cnonce=${quote(cnonce)}, nc=${nc}, qop=${qop}`,
    `response="${response}"`,
    opaque !== undefined && `opaque=${quote(opaque)}`,
    algorithm && `algorithm=${algorithm}`,
    isHashed && 'userhash=true',
  ];
  return ['Authorization', `Digest ${parameters.filter(Boolean).join(', ')}`];
}

function hashNameOf({ parameters }: Challenge): string {
  return (parameters.get('algorithm') ?? 'MD5').toUpperCase().replace(/-SESS$/, '');
}

function quote(text: string): string {
  return `"${text.replace(/["\\]/g, '\\$&')}"`;
}
