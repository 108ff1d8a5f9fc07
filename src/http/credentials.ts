import { timingSafeEqual } from 'node:crypto';
import type { Field } from './fields.js';
import { memoizeByText } from './memo.js';

const IMPERSONAL = new RegExp(
  '^(user-agent|accept(-language|-encoding|-charset)?|cache-control|pragma|via|x-crr-ims|referer|' +
    'origin|dnt|priority|upgrade-insecure-requests|x-requested-with|want-(repr-)?digest|sec-(fetch|ch|gpc).*)$',
  'i',
);
/** Everyday clients send these with or without a login. */
const LOOKALIKE =
  /^(npm-(auth-type|session)|(sec-websocket|idempotency)-key|access-control-request-.*|keep-alive)$/i;
const LOGIN_NAME = new RegExp(
  'auth|token|secret|pass|pwd|key|cred|cookie|session|jwt|bearer|sig(n|$)|login|ticket|access|licen[cs]e|' +
    'assertion|hmac|cert|user|account|tenant|identity|subscription|client-?id|(^|-)(api|otp|pin|pat|sid)$',
  'i',
);
/** An authentication scheme, or a JSON Web Token. */
const LOGIN_VALUE = /^((bearer|basic|token) \S|eyJ[\w-]+\.)/i;
const RANDOM_VALUE = /^(?=.*\d)(?=.*[a-z])[\w+/=.~:-]{20,}$/i;
const ANY_VALUE = /^/;
const TRACING_NAME = /id$|trace|span|nonce|forwarded|version/i;

/** A header that says nothing of who is asking, and so may go to any host. */
export function isImpersonal(name: string): boolean {
  return IMPERSONAL.test(name);
}

/**
 * Vendors have key headers of their own, so this errs towards yes. A wrong yes costs a revalidation,
 * and a wrong no leaks private bytes.
 */
export function mayBeLogin([name, value]: Field): boolean {
  return loginValuesOf(name).some((pattern) => pattern.test(value));
}

/** The values that would make a header of this name a login. */
const loginValuesOf = memoizeByText((name): RegExp[] => {
  if (IMPERSONAL.test(name) || LOOKALIKE.test(name)) return [];
  if (LOGIN_NAME.test(name)) return [ANY_VALUE];
  const mayBeKey = /^x-/i.test(name) && !TRACING_NAME.test(name);
  return mayBeKey ? [LOGIN_VALUE, RANDOM_VALUE] : [LOGIN_VALUE];
});

/** Compares in constant time, so that timing gives no part of the secret away. */
export function isSecret(given: string | Buffer | null, secret: string): boolean {
  const [a, b] = [Buffer.from(given ?? ''), Buffer.from(secret)];
  return a.length === b.length && timingSafeEqual(a, b);
}
