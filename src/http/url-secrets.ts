/** Finds what nobody could guess in a URL. Such a URL is its own login (W3C, "Capability URLs"). */

const SECRET_PARAMETER =
  /(?<=[?&;])[^=&/]*(token|sig|secret|pass|pwd|auth|cred|session|jwt|ticket|hmac|hdnt|apikey|accesskey|(?<![a-z])key(?![a-z]))[^=&/]*=[^&]*/gi;
/** What signers add beside the signature: S3 and its like, CloudFront, Azure, nginx's secure_link and CDNs. */
const SIGNING_PARAMETER =
  /^(x-(amz|goog|oss)-.*|.*(expir|valid|nonce|policy).*|exp|e|t|ts|time(stamp)?|date|s[eptv]|sk[a-z]+|md5|hash|mac|verify|ip)=/i;
/** Base64 in a query keeps its slashes, which in a path separate the segments. */
const RUN = { path: /[\w+%.~-]{14,}/g, query: /[\w+%.~/-]{12,}/g };
const UUID = /[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}/i;
/** Fourteen digits are a date and a time, and a commit is often shortened to twelve. */
const LONG_NUMBER = /\d{16}|(?=\d{0,15}[a-f])[\da-f]{16}/i;
/** For each letter from a to z, those that often follow it in words and in the names of software. */
const FOLLOWERS = (
  'bcdfgiklmnprstuvwy aeilorsu acehiklorstu abefilorsu abcdefgilmnoprstvwxy aefilortu aehilorsu ' +
  'aeiotu abcdefgklmnoprstvxz as aeios acdeilmopstuy abeilmopsu acdefgiknopstuv ' +
  'abcdfgiklmnoprstuvwx adehiloprstuy u acdegiklmnoprstuvy acdehiklmopstuy acehilmoprstuy ' +
  'abcdeilmnprstx aeio aeio t acdelmnpst e'
).split(' ');

/** Whether a URL or a key has a parameter that is named like a token or a signature. */
export function hasSignedQuery(text: string): boolean {
  return signedParameters(text).length > 0;
}

/** A URL less the parameters that change when it is signed anew. Those that are left may choose the file. */
export function withoutSignature(url: string): string {
  const [path, ...parameters] = url.split(/[?&]/);
  const kept = parameters.filter(
    (one) => !hasSignedQuery(`?${one}`) && !SIGNING_PARAMETER.test(one),
  );
  return [path, ...kept.sort()].join('&');
}

/**
 * The parts of a request target that may be secrets: parameters that are named like one, and
 * whatever looks random. The `digests` of the file itself, in hex, are none.
 */
export function secretsIn(target: string, digests: readonly string[] = []): string[] {
  const rest = digests.reduce((text, hex) => text.replaceAll(new RegExp(hex, 'gi'), '.'), target);
  const start = rest.includes('?') ? rest.indexOf('?') : rest.length;
  return [
    ...signedParameters(target),
    ...(rest.slice(0, start).match(RUN.path) ?? []).filter((run) => looksRandom(run, 14)),
    ...(rest.slice(start).match(RUN.query) ?? []).filter((run) => looksRandom(run, 12)),
  ];
}

function signedParameters(text: string): string[] {
  const start = text.search(/[?;]/);
  return start === -1 ? [] : (text.slice(start).match(SECRET_PARAMETER) ?? []);
}

/** A query has fewer names in it than a path, so a shorter word counts there. */
function looksRandom(run: string, shortest: number): boolean {
  const text = run.replace(/%[\da-f]{2}/gi, '-');
  if (UUID.test(text) || LONG_NUMBER.test(text)) return true;
  const words = text.split(/[^a-z\d]/i);
  if (
    words.some(
      (word) => word.length >= shortest && oddPairs(word) >= Math.min(word.length * 0.42, 8),
    )
  )
    return true;
  // Base64 has a few characters that are neither letters nor digits, and so falls into short words.
  const isMixedCase = /[a-z]/.test(text) && /[A-Z]/.test(text);
  const odd = words.reduce((sum, word) => sum + oddPairs(word), 0);
  return isMixedCase && text.length >= 16 && odd >= text.length * 0.45;
}

/** Neighbours that words seldom have. Random text has them at most places, and a name at few. */
function oddPairs(word: string): number {
  let count = 0;
  for (let index = 1; index < word.length; index++) {
    const pair = word.slice(index - 1, index + 1);
    const lower = pair.toLowerCase();
    const isCommon = FOLLOWERS[lower.charCodeAt(0) - 97]?.includes(lower.charAt(1)) ?? false;
    if (isCommon ? /[a-z][A-Z]/.test(pair) : !/\d\d/.test(pair)) count++;
  }
  return count;
}
