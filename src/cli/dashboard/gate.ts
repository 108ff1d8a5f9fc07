import { randomBytes } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { isLoopbackHost } from '../../http/listen-address.js';

const HOST_FIELD = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::\d+)?$/i;

export function newSecret(): string {
  return randomBytes(24).toString('base64url');
}

/**
 * Why a request must be taken for another site's, if it must. A site that points its own name at
 * 127.0.0.1 gives itself away in Host. Any port will do, so that `ssh -L` may choose one.
 */
export function whyForeign({ host = '', origin }: IncomingHttpHeaders): string | undefined {
  const [, ipv6, name = ''] = HOST_FIELD.exec(host) ?? [];
  if (!isLoopbackHost(ipv6 ?? name)) return 'the Host is not a loopback address';
  if (origin !== undefined && origin !== `http://${host}`) return 'the Origin is another site';
  return undefined;
}
