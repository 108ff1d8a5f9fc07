import { randomBytes } from 'node:crypto';
import {
  challengesIn,
  digestAuthorization,
  digestChallenge,
  type Challenge,
} from '../../http/authentication.js';
import type { Field, Fields } from '../../http/fields.js';
import type { HttpUrl } from '../../http/url.js';
import type { NetworkSettings } from '../../protocol/fetch.js';

/** The `user:password` for a URL, if any. `given` are the URLs that the requester named. */
export function passwordFor(
  url: HttpUrl,
  given: readonly HttpUrl[],
  { user, netrc = [] }: NetworkSettings,
): string | undefined {
  const hasUserinfo = url.userinfo !== undefined || given.some(({ userinfo }) => userinfo);
  if (!hasUserinfo && user === undefined && netrc.length === 0) return undefined;
  const isGiven = given.some(({ origin }) => origin === url.origin);
  const inUrl = [url, ...given].find(({ origin, userinfo }) => origin === url.origin && userinfo);
  const typed = inUrl?.userinfo ?? (isGiven ? user : undefined);
  // netrc names hosts only. On a host that the user gave, the scheme and port must be theirs too.
  if (!isGiven && given.some(({ host }) => host === url.host)) return typed;
  const entries = [
    ...netrc.filter(({ host }) => host?.toLowerCase() === url.host),
    ...netrc.filter(({ host }) => host === undefined && isGiven),
  ].map(({ login, password }) => `${login}:${password}`);
  if (typed === undefined) return entries[0];
  // A user's name alone picks that user's entry, as in curl.
  return (
    (typed.endsWith(':') ? entries.find((entry) => entry.startsWith(typed)) : undefined) ?? typed
  );
}

/** The last Digest challenge of each origin, which later requests answer without being asked. */
export class DigestSessions {
  readonly #byOrigin = new Map<string, { challenge: Challenge; count: number }>();

  /** Returns the challenge of a 401, if it has one that can be answered. */
  accept({ origin }: HttpUrl, fields: Fields): Challenge | undefined {
    const challenge = digestChallenge(challengesIn(fields, 'www-authenticate'));
    if (challenge) this.#byOrigin.set(origin, { challenge, count: 0 });
    return challenge;
  }

  authorizationFor({ origin, target }: HttpUrl, method: string, login: string): Field | undefined {
    const session = this.#byOrigin.get(origin);
    if (!session) return undefined;
    const cnonce = randomBytes(16).toString('hex');
    const count = ++session.count;
    return digestAuthorization(session.challenge, { login, method, target, count, cnonce });
  }
}
