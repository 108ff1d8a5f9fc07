import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { endpointOf, tokenIn, tokenUrlIn } from '../../../formats/ecosystems/oci.js';
import { isRedirect } from '../../../http/statuses.js';
import { parseUrl, type HttpUrl } from '../../../http/url.js';
import type { Mount } from '../../config/settings.js';
import { follow, Redirect } from '../../upstream/follow.js';
import { Requester, type BearerTokens } from '../../upstream/requester.js';
import type { Upstream } from '../../upstream/upstream.js';
import type { ProxyRequest } from '../exchange.js';
import { mayReachLocal } from '../front-end.js';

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
        const issued = await this.#ask(server, requester, asked.client.signal);
        if (issued)
          this.#tokens.set(scope.key, issued.token, { ttl: Math.max(10, issued.seconds) * 900 });
        return issued !== undefined;
      },
    };
  }

  /** Undefined if the server refuses, and the client then gets the registry's own challenge. */
  #ask(
    server: HttpUrl,
    requester: Requester,
    signal: AbortSignal,
  ): Promise<ReturnType<typeof tokenIn>> {
    return follow(server, async (url) => {
      const reply = await this.#upstream.send({ url, requester, signal, unqueued: true });
      try {
        const { status } = reply.head;
        if (isRedirect(reply.head)) return new Redirect(reply.head, false);
        if (status === 429 || status >= 500) throw reply.failure();
        return status === 200 ? tokenIn(await reply.bytes(MAX_TOKEN_BYTES, signal)) : undefined;
      } finally {
        reply.close();
      }
    });
  }
}
