import type { Fields } from '../../http/fields.js';
import type { HttpUrl } from '../../http/url.js';
import type { NetworkSettings } from '../../protocol/fetch.js';
import type { PythonIndexes } from '../claims/python-indexes.js';
import type { Policy } from '../messages/policy.js';
import type { Access } from './access-log.js';
import type { Client } from './clients.js';
import type { Locks } from './run/locks.js';
import type { Authority } from './tls/authority.js';

/** All that differs between the daemon's shared port and the port of a run. */
export interface ProxyRole {
  readonly policy: Policy;
  /** How its requests reach the network. */
  readonly network: NetworkSettings;
  /** Claims that are for its own clients alone. */
  readonly pythonIndexes?: PythonIndexes;
  readonly locks?: Locks;
  /** Whether a PURGE is meant for this cache, and not for the origin. */
  readonly takesPurge: boolean;
  /** Throws a Refusal unless this request of this client may be answered. */
  admit(client: Client, fields: Fields): void;
  mayConnectTo(port: number): boolean;
  /** Who signs for this https origin. Without an authority it is tunnelled. */
  authorityFor(url: HttpUrl): Authority | undefined;
  record(access: Access): void;
}
