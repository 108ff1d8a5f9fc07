import { STATUS_CODES } from 'node:http';
import { messageOf, SemelError, systemCode, type ErrorCode } from '../../errors.js';
import { printable } from '../../formats/printable.js';
import { formatSize } from '../../formats/units.js';
import { parseRetryAfter } from '../../http/dates.js';
import { fieldValue, type ResponseHead } from '../../http/fields.js';
import type { ProxyUrl } from '../../http/proxy-url.js';
import { redactUrl, type HttpUrl } from '../../http/url.js';
import { loginHint, type Attempt } from './login-hints.js';

export const MAX_RESPONSE_HEADER_BYTES = 128 * 1024;
export const BAD_RESPONSE_HINT = 'The server or a proxy misbehaves; try another mirror.';

const TRANSIENT_STATUSES = new Set([408, 425, 429, 500, 502, 503, 504]);
const TLS_CODES = /CERT|SSL|TLS|SELF_SIGNED|UNABLE_TO_|INVALID_(CA|PURPOSE)|^EPROTO$/;

const CAUSES: Record<string, string | undefined> = {
  ECONNREFUSED: 'the connection was refused',
  ECONNRESET: 'the connection was cut',
  EPIPE: 'the connection was cut',
  ENOTFOUND: 'the host name was not found',
  EAI_AGAIN: 'the host name could not be looked up',
  EHOSTUNREACH: 'the host is unreachable',
  ENETUNREACH: 'the network is unreachable',
  HPE_INVALID_CONSTANT: 'the answer is not HTTP',
  HPE_UNEXPECTED_CONTENT_LENGTH: 'the answer states two different lengths',
  HPE_INVALID_CONTENT_LENGTH: "the answer's Content-Length is not a length",
  ETIMEDOUT: 'the connection timed out',
};

const TLS_HINTS: [RegExp, string][] = [
  [
    /CERTIFICATE_REQUIRED/,
    'The server wants a client certificate: give --cert and --key, and a URL on this very host.',
  ],
  [
    /ALERT_(BAD_CERT|UNKNOWN_CA|CERTIFICATE_)/,
    'The server did not accept the client certificate; check --cert.',
  ],
  [
    /CERT_HAS_EXPIRED|CERT_NOT_YET_VALID/,
    "Check this machine's clock. If that is right, only -k goes on, unchecked.",
  ],
  [/ALTNAME/, 'The certificate is for another name; check the host in the URL.'],
  [
    /^EPROTO$|^ERR_SSL_/,
    'The server may speak only an outdated TLS, or want a client certificate (--cert).',
  ],
];
const AUTHORITY_HINT =
  "Name the authority that issued the server's certificate with --cacert. If a browser accepts the site, the server may leave out an intermediate certificate: name that.";

interface FailureOptions {
  hint: string;
  cause?: unknown;
  transient?: boolean;
  status?: number;
  retryAfterMs?: number;
  /** It is a proxy's own answer. */
  byProxy?: boolean;
}

/** Something that one source did wrong. Another source may do better, and so may a retry if it is transient. */
export class SourceFailure extends SemelError {
  readonly transient: boolean;
  readonly status: number | undefined;
  readonly retryAfterMs: number | undefined;
  readonly byProxy: boolean;

  constructor(
    code: ErrorCode,
    url: Pick<HttpUrl, 'href'>,
    problem: string,
    options: FailureOptions,
  ) {
    super(code, `${redactUrl(url.href)}: ${problem}`, options);
    this.transient = options.transient ?? false;
    this.status = options.status;
    this.retryAfterMs = options.retryAfterMs;
    this.byProxy = options.byProxy ?? false;
  }
}

export function networkFailure(url: HttpUrl, error: unknown, proxy?: ProxyUrl): SemelError {
  const cause = error instanceof Error && error.cause instanceof SemelError ? error.cause : error;
  if (cause instanceof SemelError) return cause;
  const code = systemCode(cause) ?? '';
  // OpenSSL's messages read `ADDRESS:error:CODE:SSL routines:FUNCTION:REASON:FILE:LINE`.
  const message = /:SSL routines:\w*:([^:]+)/.exec(messageOf(cause))?.[1] ?? messageOf(cause);
  const detail = CAUSES[code] ?? printable(message.trim());
  const problem = proxy ? `${detail} (through the proxy ${proxy.authority})` : detail;
  if (/^ERR_INVALID_(CHAR|HTTP_TOKEN)$/.test(code)) {
    return new SemelError('usage', problem, { hint: "A header looks like 'Name: value'.", cause });
  }
  if (code === 'HPE_HEADER_OVERFLOW') {
    const tooLong = `the response's head is over ${formatSize(MAX_RESPONSE_HEADER_BYTES)}`;
    return new SourceFailure('bad-response', url, tooLong, { hint: 'Try another mirror.', cause });
  }
  // OpenSSL reports this under a general code, and names it only in its text.
  if (TLS_CODES.test(code) && /wrong version number|packet length too long/.test(detail)) {
    const hint = `Check the port, or try http://${proxy?.scheme === 'https' ? ' for the proxy' : ''}.`;
    const peer = proxy ? 'the server or the proxy' : 'the server';
    return new SourceFailure('tls', url, `${peer} does not speak TLS`, { hint, cause });
  }
  if (TLS_CODES.test(code)) {
    const hint = TLS_HINTS.find(([codes]) => codes.test(code))?.[1] ?? AUTHORITY_HINT;
    return new SourceFailure('tls', url, `TLS failed: ${problem}`, { hint, cause });
  }
  if (code.startsWith('HPE_')) {
    const hint = 'The server or a proxy misbehaves; check the port, or try another mirror.';
    return new SourceFailure('network', url, problem, { hint, cause, transient: true });
  }
  const hint = proxy
    ? "Check the proxy, and its address in --proxy, the environment or a rule's parents."
    : 'Check the address and your connection; what has arrived is kept.';
  const transient = code !== 'ENOTFOUND';
  return new SourceFailure('network', url, problem, { hint, cause, transient });
}

export function silence(url: HttpUrl, seconds: number): SourceFailure {
  return new SourceFailure('timeout', url, `nothing arrived for ${seconds} s`, {
    hint: 'Try again, or raise --timeout; what has arrived is kept.',
    transient: true,
  });
}

export function statusFailure(
  url: HttpUrl,
  head: ResponseHead,
  now: number,
  attempt: Attempt = { login: 'none' },
): SourceFailure {
  const { status, fields } = head;
  const transient = TRANSIENT_STATUSES.has(status) || (status >= 520 && status <= 527);
  const problem = `the server answered ${status} ${STATUS_CODES[status] ?? ''}`.trim();
  const retryAfterMs = parseRetryAfter(fieldValue(fields, 'retry-after') ?? '', now);
  const hint =
    transient && retryAfterMs
      ? `It asks for a pause of ${Math.ceil(retryAfterMs / 1000)} s; try again then.`
      : hintFor(url, head, attempt, transient);
  return new SourceFailure('http-status', url, problem, { hint, transient, status, retryAfterMs });
}

export function badResponse(url: HttpUrl, problem: string): SourceFailure {
  const hint = BAD_RESPONSE_HINT;
  return new SourceFailure('bad-response', url, problem, { hint, transient: true });
}

export function webPage(url: HttpUrl): SourceFailure {
  const problem = 'the answer looks like a web page, not the file';
  const hint = 'A login, a bot check or a firewall may be in the way; open the URL in a browser.';
  return new SourceFailure('digest-mismatch', url, problem, { hint, transient: true });
}

export function changed(
  problem = 'the file changed at its origin during the download',
): SemelError {
  return new SemelError('changed', problem, { hint: 'Run the command again.' });
}

function hintFor(url: HttpUrl, head: ResponseHead, attempt: Attempt, transient: boolean): string {
  const { status } = head;
  if (status === 407) return 'Give the proxy credentials: --proxy http://USER:PASSWORD@HOST:PORT.';
  if (status === 401 || status === 403) return loginHint(url, head, attempt);
  return transient ? 'Try again later, or raise --retries.' : 'Check the URL.';
}
