import { printable } from '../../formats/printable.js';
import { challengesIn } from '../../http/authentication.js';
import type { ResponseHead } from '../../http/fields.js';
import { hasSignedQuery } from '../../http/url-secrets.js';
import type { HttpUrl } from '../../http/url.js';

/**
 * What a request offered as its login, or why it offered none: the login was for another host
 * (`withheld`), https had led to http (`unencrypted`), or the netrc or cookie file lacks this host
 * (`unlisted`).
 */
export type Login =
  | 'password'
  | 'header'
  | 'cookies'
  | 'certificate'
  | 'withheld'
  | 'unencrypted'
  | 'unlisted'
  | 'none';

export interface Attempt {
  login: Login;
  /** An HTTP proxy that saw the request, and may have answered it itself. */
  proxy?: string;
}

const AFTER_LOGIN = {
  header: 'The header that you gave was not accepted; it may have expired, or lack a permission.',
  cookies: 'The cookies were not accepted; sign in again in the browser and export them anew.',
  certificate:
    'The client certificate was not enough; the server may want another, or a login too.',
};

/** What to try after a 401 or a 403. */
export function loginHint(url: HttpUrl, head: ResponseHead, { login, proxy }: Attempt): string {
  const hint = serverHint(url, head, login);
  return proxy && head.status === 403
    ? `The proxy ${proxy} may forbid this URL. If not: ${hint}`
    : hint;
}

function serverHint(url: HttpUrl, { status, fields }: ResponseHead, login: Login): string {
  if (login === 'header' || login === 'cookies' || login === 'certificate')
    return AFTER_LOGIN[login];
  const schemes = challengesIn(fields, 'www-authenticate').map(({ scheme }) => scheme);
  if (schemes.length > 0 && !schemes.includes('basic') && !schemes.includes('digest')) {
    return schemes.includes('bearer')
      ? "The server wants a token: -H 'Authorization: Bearer TOKEN'."
      : `The server wants a ${printable(schemes.join(' or '))} login; semel has only Basic and Digest.`;
  }
  if (login === 'password') {
    return status === 401
      ? 'The server did not accept the user and password; check them.'
      : 'The login was sent, but it gives no access to this file.';
  }
  if (status === 403 && hasSignedQuery(url.target)) {
    return 'The link is signed, and may have expired or lost a part; get a new one, and put it in quotes.';
  }
  if (login === 'unencrypted') {
    return `Your login was not sent to ${url.origin}, where it would travel unencrypted. To send it anyway, fetch that URL itself.`;
  }
  if (login === 'withheld') {
    return `Your login was not sent to ${url.authority}, which you did not name. To send it, give that URL itself, or list the host in --netrc.`;
  }
  if (login === 'unlisted')
    return `Nothing in your netrc or cookie file is for this URL, so no login was sent; check its entry for ${url.host}.`;
  return status === 401
    ? 'Give credentials with --user, --netrc or -H.'
    : "The server may want a login (--user, --cookies), a Referer (-H) or a browser's User-Agent (-A).";
}
