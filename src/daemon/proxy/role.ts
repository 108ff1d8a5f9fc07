import type { Fields } from '../../http/fields.js';
import type { HttpUrl } from '../../http/url.js';
import type { NetworkSettings } from '../../protocol/fetch.js';
import type { Serve } from '../messages/answer.js';
import type { Policy } from '../messages/policy.js';
import type { Access } from './access-log.js';
import type { Client } from './clients.js';
import type { LinkKey } from './mounts/link-key.js';
import type { Authority } from './tls/authority.js';

/** What the proxy's own pages show, apart from the settings. */
export interface PageSources {
  metrics(): string;
  /** The authority's certificate, as PEM. */
  certificate(): string | undefined;
  /** Throws if the store cannot be read. */
  checkHealth(): void;
}

/** All that differs between the daemon's shared port and the port of a run. */
export interface ProxyRole {
  readonly policy: Policy;
  /** How its requests reach the network. */
  readonly network: NetworkSettings;
  /** All its clients are one user, so an index's hashes apply to all of them, even if it needed a login. */
  readonly hasOneUser: boolean;
  /** Adds the hashes of a run's lock files to its requests. */
  readonly locks?: { around(next: Serve): Serve };
  /** Without it, a mount rewrites no links. */
  readonly linkKey?: LinkKey;
  readonly pages?: PageSources;
  /** Whether a PURGE is meant for this cache, and not for the origin. */
  readonly takesPurge: boolean;
  /** Throws a Refusal unless this request of this client may be answered. */
  admit(client: Client, fields: Fields): void;
  mayConnectTo(port: number): boolean;
  /** The authority that signs certificates for this https origin. Without one, the origin is tunnelled. */
  authorityFor(url: HttpUrl): Authority | undefined;
  record(access: Access): void;
}
