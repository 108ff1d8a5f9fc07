import { basicAuthorization } from '../../http/authentication.js';
import { mayBeLogin } from '../../http/credentials.js';
import { withoutFields, type Field, type Fields } from '../../http/fields.js';
import { endToEndFields } from '../../http/storability.js';
import type { Mount, Settings } from '../config/settings.js';
import { Requester, type BearerTokens } from '../upstream/requester.js';
import type { Destination } from './destination.js';
import type { Exchange } from './exchange.js';
import { FORWARDING_FIELDS, mayReachLocal } from './front-end.js';

/** Host is the upstream URL's, and Node has answered an Expect already. */
const ANSWERED_HERE = ['host', 'expect'];

/** Builds the upstream requester for a client, with those of its headers that are meant for the origin. */
export function requesterFor(
  exchange: Exchange,
  asked: { fields: Fields; destination: Destination; tokens?: BearerTokens },
  { mounts, proxy }: Settings,
): Requester {
  const { url, sources, mount, isLink } = asked.destination;
  // A registry would build its links from the forwarding headers, and one client's links would be cached for all.
  const ours = mount?.format ? [...ANSWERED_HERE, ...FORWARDING_FIELDS] : ANSWERED_HERE;
  const headers = withoutFields(endToEndFields(asked.fields), ours);
  // A link gets logins, and may be local, only on a mirror's own server.
  const isAtMirror = isLink && mount?.mirrors.some(({ origin }) => origin === url.origin);
  const localRoots = mayReachLocal(exchange, mount)
    ? undefined
    : mounts.flatMap(({ mirrors }) => mirrors);
  return new Requester({
    isForwarded: true,
    isCredential: (field) =>
      (mayBeLogin(field) || proxy.credentialHeaders.includes(field[0].toLowerCase())) &&
      !isSharedLogin(field, mount),
    network: exchange.role.network,
    headers,
    onInterim: exchange.sendInterim,
    given: isLink && mount ? mount.mirrors : sources,
    localRoots: localRoots && isAtMirror ? [...localRoots, url] : localRoots,
    tokens: asked.tokens,
  });
}

/** Whether this header is the login of a mount with `share = true`. A client's own login is never shared. */
function isSharedLogin([name, value]: Field, mount: Mount | undefined): boolean {
  if (!mount?.share) return false;
  return mount.mirrors.some(
    ({ userinfo }) => userinfo !== undefined && basicAuthorization(name, userinfo)[1] === value,
  );
}
