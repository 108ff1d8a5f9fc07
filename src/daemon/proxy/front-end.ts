import { fieldValue, hasNameIn } from '../../http/fields.js';
import { formatAddress, isLoopbackHost } from '../../http/listen-address.js';
import { bareHost, tryResolveUrl } from '../../http/url.js';
import type { Mount } from '../config/settings.js';
import type { ProxyRequest } from './exchange.js';

/** The headers in which a reverse proxy in front of us describes the original request. */
export const FORWARDING_FIELDS = [
  'forwarded',
  'x-forwarded-proto',
  'x-forwarded-host',
  'x-forwarded-port',
  'x-forwarded-prefix',
];

const SIGNS_OF_FRONT_END = [...FORWARDING_FIELDS, 'x-forwarded-for', 'x-real-ip'];

const AUTHORITY = /^([\w.-]+|\[[\da-f:.]+\])(:\d+)?$/i;
const PREFIX = /^(\/[\w.~-]+)+/;

/** A reverse proxy on this machine may be forwarding for a remote client. */
export function mayBeRemote({ client, fields }: ProxyRequest): boolean {
  return client.isRemote || fields.some((field) => hasNameIn(field, SIGNS_OF_FRONT_END));
}

/**
 * Whether links and redirects may lead this client to local addresses. Behind a reverse proxy, a mount
 * allows that only if all its mirrors are on this machine.
 */
export function mayReachLocal(asked: ProxyRequest, mount: Mount | undefined): boolean {
  if (asked.client.isRemote) return false;
  if (!mount || !mayBeRemote(asked)) return true;
  return mount.mirrors.every(({ host }) => isLoopbackHost(bareHost(host)));
}

/**
 * This proxy's URL as its client spells it, without a final slash. Any client can say what it
 * likes here, so it goes only into that client's own answer.
 */
export function ownUrl({ fields, client: { ownEnd } }: ProxyRequest): string {
  const first = (name: string): string | undefined =>
    fieldValue(fields, name)?.split(',', 1)[0]?.trim();
  const forwarded = (name: string): string | undefined =>
    new RegExp(`(?:^|;)\\s*${name}="?([^";]*)`, 'i').exec(first('forwarded') ?? '')?.[1] ??
    first(`x-forwarded-${name}`);
  const scheme = forwarded('proto')?.toLowerCase() === 'https' ? 'https' : 'http';
  const host = [forwarded('host'), first('host')].find((one) => AUTHORITY.test(one ?? ''));
  const port = /^\d+$/.exec(first('x-forwarded-port') ?? '')?.[0];
  const authority = port ? host?.replace(/(:\d+)?$/, `:${port}`) : host;
  const address = ownEnd.localAddress?.replace(/^::ffff:/, '') ?? '';
  const origin =
    tryResolveUrl(`${scheme}://${authority ?? ''}`)?.origin ??
    `http://${formatAddress({ host: address, port: ownEnd.localPort ?? 0 })}`;
  return origin + (PREFIX.exec(first('x-forwarded-prefix') ?? '')?.[0] ?? '');
}
