import { isSecret } from '../../../http/credentials.js';
import { fieldValue, type Fields } from '../../../http/fields.js';
import { bypassesProxy } from '../../../http/proxy-url.js';
import type { HttpUrl } from '../../../http/url.js';
import type { NetworkSettings } from '../../../protocol/fetch.js';
import { NO_PROXY, RUN_USER, type RunRequest } from '../../../protocol/run.js';
import type { Trust } from '../../../protocol/trust-store.js';
import { PROXY_POLICY, type Policy } from '../../messages/policy.js';
import type { Access } from '../access-log.js';
import type { Client } from '../clients.js';
import { Refusal } from '../refusal.js';
import type { ProxyRole } from '../role.js';
import type { Authority } from '../tls/authority.js';
import { JavaClients } from './java-clients.js';
import { Locks } from './locks.js';

/** A command may wait on a slow API or a quiet stream, and has timers of its own. */
export const RUN_IDLE_MS = 3_600_000;

/** The port of one `semel run`. It is its user's own, so it reaches any address and port. */
export class RunRole implements ProxyRole {
  readonly policy: Policy;
  readonly network: NetworkSettings & Trust;
  readonly hasOneUser = true;
  readonly locks: Locks;
  readonly takesPurge = false;
  readonly record: (access: Access) => void;
  readonly #login: string;
  readonly #javaClients: JavaClients;
  readonly #authority: Authority;
  readonly #tunnelled: string;

  constructor(
    request: RunRequest,
    { password, authority }: { password: string; authority: Authority },
    record: (access: Access) => void,
  ) {
    const { network = {}, tunnel = [], undecrypted = [] } = request;
    const { authorities, offline, preferOffline, hasLocks = false } = request;
    this.policy = {
      ...PROXY_POLICY,
      keepsForOffline: true,
      servesStale: preferOffline === true,
      offline,
      preferOffline,
    };
    const trust = authorities === undefined ? {} : { ca: authorities, onlyCa: true };
    this.network = { ...network, ...trust, idleTimeoutMs: network.idleTimeoutMs ?? RUN_IDLE_MS };
    this.locks = new Locks({ isAwaited: hasLocks });
    this.record = record;
    this.#login = `${RUN_USER}:${password}`;
    this.#javaClients = new JavaClients(password);
    this.#authority = authority;
    this.#tunnelled = [
      ...tunnel,
      ...undecrypted.map(({ host }) => host),
      NO_PROXY,
      'fe80::/10',
    ].join(',');
  }

  admit(client: Client, fields: Fields): void {
    // The login came with the CONNECT.
    if (client.connected) return;
    const [, token = ''] =
      /^basic +(\S+)$/i.exec(fieldValue(fields, 'proxy-authorization') ?? '') ?? [];
    if (isSecret(Buffer.from(token, 'base64'), this.#login)) return;
    if (!token && this.#javaClients.has(client)) return;
    const hint = 'The login is in the http_proxy variable of the command that it runs.';
    throw new Refusal(407, 'this port takes only the login of one `semel run`', hint);
  }

  mayConnectTo(): boolean {
    return true;
  }

  authorityFor(url: HttpUrl): Authority | undefined {
    return bypassesProxy(url, this.#tunnelled) ? undefined : this.#authority;
  }
}
