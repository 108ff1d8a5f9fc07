import type { Fields } from '../../http/fields.js';
import type { HttpUrl } from '../../http/url.js';
import type { Template } from '../../nginx/key/template.js';
import type { Scope } from '../../nginx/key/variables.js';
import type { ServerName } from '../../nginx/names/matcher.js';
import type { SharedSettings } from '../../protocol/shared.js';
import type { SharedConfig } from './shared.js';

/** Sizes are in bytes and times in milliseconds. */
export interface CacheSettings {
  maxSize: number;
  minFree: number;
  inactive: number;
  /** Absolute paths; none means the cache directory. */
  volumes: string[];
}

export interface ProxySettings {
  /** An IPv6 host has no brackets. */
  listen?: { host: string; port: number };
  /** Client networks, in CIDR notation. */
  allow: string[];
  connectPorts: number[];
  /** Takes `/HOST/PATH` for `http://HOST/PATH`, as apt-cacher-ng does. */
  hostPrefix: boolean;
  /** More headers that count as logins, in lower case. */
  credentialHeaders: string[];
  /** The file of certificate authorities that config.toml names. */
  cacert?: string;
  /** More certificate authorities for its upstream requests, as PEM. */
  ca?: string;
  /** Taken from the command that started the daemon, since proxy clients send no environment. */
  shared?: SharedSettings;
}

export const MOUNT_FORMATS = ['npm', 'pypi', 'cargo', 'oci'] as const;

export interface Mount {
  /** Starts and ends with a slash. */
  path: string;
  /** Each ends with a slash. */
  mirrors: HttpUrl[];
  /** What its mirrors' own logins fetch is not private. */
  share: boolean;
  /** The kind of registry that it stands in for. Without one, every body passes unchanged. */
  format?: (typeof MOUNT_FORMATS)[number];
}

export interface Rule {
  /** The pattern that chose this rule, as written; null for the defaults. */
  pattern: string | null;
  /** Lifetime when the origin gives none. */
  ttl?: number;
  /** Unset means rewrite as a forward proxy and follow under a mount. */
  redirects?: 'rewrite' | 'follow';
  decrypt?: boolean;
  /** The most for one file. */
  connections?: number;
  http2: boolean;
  delta: boolean;
  considerIms: boolean;
  verifyCacheability: boolean;
  cacheCompleteResponses: boolean;
  /** Only the last may be `direct`. */
  parents: (HttpUrl | 'direct')[];
  parentSelection: 'path' | 'cache_key_url';
}

export interface Keyed {
  rule: Rule;
  /** A byte string: one latin1 character a byte. */
  key: string;
  /** How the key was made, unless it is the default one. */
  templated?: { template: Template; scope: Scope };
}

/** The running configuration. A reload replaces it whole. */
export interface Settings {
  cache: CacheSettings;
  /** Bytes a second; Infinity for no limit. */
  network: { limitRate: number };
  proxy: ProxySettings;
  shared: SharedConfig;
  mounts: Mount[];
  /** request -> rule -> key. A URL under any mirror of a mount is keyed as the first mirror's. */
  keyOf(url: HttpUrl, fields: Fields): Keyed;
  /** The rule of this URL's own host, even if it is a later mirror of a mount. */
  ruleOf(url: HttpUrl): Rule;
  /** Whether the rule of this URL's own host says to decrypt it. */
  decrypts(url: HttpUrl): boolean;
  /** The domains and addresses that an authority needs for that, sorted. */
  decryptedHosts: string[];
  /** The host patterns of all rules, in the order written. */
  hosts: ServerName[];
  /** False if the file writes its rules as `rule = […]`, which no `[[rule]]` may follow. */
  canAppendRule: boolean;
  /** What is legal but probably not meant. */
  warnings: string[];
}

/** The rules still hold, but the port, the volumes and the bucket belong to the user's lasting daemon. */
export function forTemporaryCache(settings: Settings): Settings {
  const { cache, proxy } = settings;
  return {
    ...settings,
    shared: { ...settings.shared, url: undefined },
    cache: { ...cache, volumes: [] },
    proxy: { ...proxy, listen: undefined },
  };
}
