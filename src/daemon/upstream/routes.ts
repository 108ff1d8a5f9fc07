import { isIP } from 'node:net';
import { fieldLines, type Fields } from '../../http/fields.js';
import type { ProxyUrl } from '../../http/proxy-url.js';
import { bareHost, type HttpUrl } from '../../http/url.js';
import type { NetworkSettings } from '../../protocol/fetch.js';
import type { Route } from './connection.js';
import type { Resolver } from './resolver.js';
import { TlsContexts } from './tls-contexts.js';

export interface Destination {
  url: HttpUrl;
  /** The request's. Only its Via goes into a CONNECT. */
  fields: Fields;
  /** Whose proxies and trust apply. */
  network: NetworkSettings;
  /** The server may not be local to this machine. */
  remoteOnly: boolean;
}

/** What requests and tunnels alike need to open a connection. */
export class Routes {
  readonly tlsContexts = new TlsContexts();

  constructor(
    private readonly resolver: Resolver,
    private readonly identity: { userAgent: string; via: string },
  ) {}

  /** Throws if the destination is forbidden, unless connecting will find that out. */
  async to({ url, fields, network, remoteOnly }: Destination, proxy?: ProxyUrl): Promise<Route> {
    const host = bareHost(url.host);
    if (remoteOnly && (proxy || isIP(host))) await this.resolver.refuseLocal(host);
    // A run's narrower trust is for servers, and not for the user's own proxy.
    const proxyTrust = { ...network, onlyCa: false };
    return {
      url,
      proxy,
      proxyTls: proxy?.scheme === 'https' ? this.tlsContexts.for(proxyTrust) : undefined,
      tunnelFields: [
        ['User-Agent', this.identity.userAgent],
        ['Via', [...fieldLines(fields, 'via'), this.identity.via].join(', ')],
      ],
      remoteOnly,
      resolver: this.resolver,
    };
  }
}
