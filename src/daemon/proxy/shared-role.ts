import { compileAllowList } from '../../http/addresses.js';
import { memoizeByObject } from '../../http/memo.js';
import type { HttpUrl } from '../../http/url.js';
import type { NetworkSettings } from '../../protocol/fetch.js';
import type { ProxySettings, Settings } from '../config/settings.js';
import { PROXY_POLICY } from '../messages/policy.js';
import type { Access } from './access-log.js';
import type { Client } from './clients.js';
import type { LinkKey } from './mounts/link-key.js';
import { Refusal } from './refusal.js';
import type { PageSources, ProxyRole } from './role.js';
import type { Authority } from './tls/authority.js';
import { certifiedName } from './tls/handshake.js';
import type { StoredAuthority } from './tls/stored-authority.js';

const networkOf = memoizeByObject(({ ca, shared }: ProxySettings): NetworkSettings => ({
  ca,
  shared,
}));
const allowListOf = memoizeByObject(({ allow }: ProxySettings) => compileAllowList(allow));

/** The port that config.toml describes. It reads the settings at every request, so that a reload reaches open connections. */
export class SharedRole implements ProxyRole {
  readonly policy = PROXY_POLICY;
  readonly takesPurge = true;
  readonly hasOneUser = false;
  readonly linkKey: LinkKey;
  readonly pages: PageSources;
  readonly record: (access: Access) => void;
  readonly #settings: () => Settings;
  readonly #authority: StoredAuthority;

  constructor(
    settings: () => Settings,
    parts: { authority: StoredAuthority; linkKey: LinkKey; pages: PageSources },
    record: (access: Access) => void,
  ) {
    this.#settings = settings;
    this.#authority = parts.authority;
    this.linkKey = parts.linkKey;
    this.pages = parts.pages;
    this.record = record;
  }

  get network(): NetworkSettings {
    return networkOf(this.#settings().proxy);
  }

  admit({ address, isRemote }: Client): void {
    if (!isRemote || allowListOf(this.#settings().proxy)(address)) return;
    const hint = 'Its operator can add the address to proxy.allow.';
    throw new Refusal(403, `${address} may not use this proxy`, hint);
  }

  mayConnectTo(port: number): boolean {
    return this.#settings().proxy.connectPorts.includes(port);
  }

  authorityFor(url: HttpUrl): Authority | undefined {
    return this.#settings().decrypts(url) ? this.#authority.for(certifiedName(url)) : undefined;
  }
}
