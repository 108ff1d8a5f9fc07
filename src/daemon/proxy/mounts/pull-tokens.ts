import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { endpointOf, tokenIn, tokenUrlIn } from '../../../formats/ecosystems/oci.js';
import { parseUrl, type HttpUrl } from '../../../http/url.js';
import { readFollowing } from '../../claims/responses.js';
import type { Mount } from '../../config/settings.js';
import { Requester, type BearerTokens } from '../../upstream/requester.js';
import type { Upstream } from '../../upstream/upstream.js';
import type { ProxyRequest } from '../exchange.js';
import { mayReachLocal } from '../front-end.js';
import { isOutage } from './outage.js';

const MAX_TOKEN_BYTES = 64 * 1024;

/** The tokens that `oci` mounts get for themselves, one for each repository of each mirror. */
export class PullTokens {
  readonly #upstream: Upstream;
  readonly #tokens = new LRUCache<string, string>({
    maxSize: 4 * 1024 * 1024,
    sizeCalculation: (token) => 200 + token.length,
  });

  constructor(upstream: Upstream) {
    this.#upstream = upstream;
  }

  for(mount: Mount, asked: ProxyRequest): BearerTokens {
    const { mirrors } = mount;
    const { network } = asked.role;
    const scopeOf = (url: HttpUrl): { key: string; repository: string } | undefined => {
      const mirror = mirrors.find(({ origin }) => origin === url.origin);
      const repository = endpointOf(url)?.repository;
      if (!mirror || repository === undefined) return undefined;
      const scope = JSON.stringify([url.origin, mirror.userinfo, repository]);
      return { key: createHash('sha256').update(scope).digest('base64'), repository };
    };
    return {
      authorizationFor: (url) => {
        const token = this.#tokens.get(scopeOf(url)?.key ?? '');
        return token === undefined ? undefined : ['Authorization', `Bearer ${token}`];
      },
      renew: async (url, { fields }) => {
        const scope = scopeOf(url);
        const server = scope && tokenUrlIn(fields, url, scope.repository);
        if (!scope || !server) return false;
        // A mirror's login goes to a token server on the mirror's own origin, and to no other.
        const given = mirrors.filter(({ origin }) => origin === url.origin);
        const localRoots = mayReachLocal(asked, mount) ? undefined : [parseUrl(url.origin)];
        const requester = new Requester({ network, given, localRoots, isForwarded: true });
        const { signal } = asked.client;
        const request = { url: server, requester, signal };
        const issued = await readFollowing(this.#upstream, request, async (reply) => {
          const { status } = reply.head;
          if (isOutage(status)) throw reply.failure();
          // After a refusal the client gets the registry's own challenge.
          return status === 200 ? tokenIn(await reply.bytes(MAX_TOKEN_BYTES, signal)) : undefined;
        });
        if (issued)
          this.#tokens.set(scope.key, issued.token, { ttl: Math.max(10, issued.seconds) * 900 });
        return issued !== undefined;
      },
    };
  }
}
