import { STATUS_CODES } from 'node:http';
import { printable } from '../../formats/printable.js';
import { challengesIn } from '../../http/authentication.js';
import type { ResponseHead } from '../../http/fields.js';
import type { ProxyUrl } from '../../http/proxy-url.js';
import type { HttpUrl } from '../../http/url.js';
import { SourceFailure } from './failure.js';

const FORBIDDEN_HINT = "Ask the proxy's operator to allow this host, or list the host in no_proxy.";
const UNREACHABLE_HINT = 'The proxy could not reach the server; check the URL, or try again later.';
/** With these statuses a proxy says that it tried to reach the server and failed. */
const GATEWAY_STATUSES = [502, 503, 504];

/** The proxy's own answer, to a CONNECT or with a 407. A refusal is final. */
export function proxyRefusal(url: HttpUrl, proxy: ProxyUrl, head: ResponseHead): SourceFailure {
  const { status } = head;
  const transient = GATEWAY_STATUSES.includes(status);
  const problem = `the proxy ${proxy.authority} answered ${status} ${STATUS_CODES[status] ?? ''}`;
  const hint =
    status === 407 ? challengeHint(proxy, head) : transient ? UNREACHABLE_HINT : FORBIDDEN_HINT;
  const options = { hint, status, transient, byProxy: true };
  return new SourceFailure('http-status', url, problem.trim(), options);
}

/** `reason` is in the words of the SOCKS library. */
export function socksFailure(url: HttpUrl, proxy: ProxyUrl, reason: string): SourceFailure {
  const failure = (problem: string, hint: string, transient = false): SourceFailure =>
    new SourceFailure('network', url, `the SOCKS proxy ${proxy.authority} ${problem}`, {
      hint,
      transient,
      byProxy: true,
    });
  if (/authentication/i.test(reason)) return failure('wants a valid login', loginHint(proxy));
  if (/unreachable|ConnectionRefused|TTLExpired|- Failure/i.test(reason)) {
    return failure('could not reach the server', UNREACHABLE_HINT, true);
  }
  if (/rejected/i.test(reason)) return failure('refused the connection', FORBIDDEN_HINT);
  const hint = "Check the proxy's port, and that it speaks this version of SOCKS.";
  return failure(`failed: ${printable(reason)}`, hint, /closed|timed out|ECONNRESET/i.test(reason));
}

function challengeHint(proxy: ProxyUrl, { fields }: ResponseHead): string {
  const schemes = challengesIn(fields, 'proxy-authenticate').map(({ scheme }) => scheme);
  if (schemes.length === 0 || schemes.includes('basic')) return loginHint(proxy);
  return `The proxy wants a ${printable(schemes.join(' or '))} login, and semel gives proxies only Basic.`;
}

function loginHint({ scheme, authority, userinfo }: ProxyUrl): string {
  return userinfo
    ? "The proxy did not accept its login; check the user and password in the proxy's URL."
    : `Give the proxy a login: --proxy ${scheme}://USER:PASSWORD@${authority}.`;
}
