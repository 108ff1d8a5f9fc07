import type { Claim, Digest } from '../formats/description.js';
import type { NetworkSettings } from './fetch.js';
import type { SharedLookup } from './shared.js';

/** `POST /v1/lookup`: a URL, a digest, or both for the redirect question. */
export interface LookupRequest {
  url?: string;
  digest?: Digest;
  /** The first hex digits of a SHA-256, in lower case. If no blob starts so, `digest` is looked up. */
  prefix?: string;
  /** With them, the shared tier is asked too. */
  network?: NetworkSettings;
}

export interface LookupResult {
  cached: boolean;
  fresh: boolean;
  sha256: string | null;
  size: number | null;
  heldBytes: number;
  key: string | null;
  /** URLs known to have delivered these bytes. */
  urls: string[];
  claims: (Claim & { url: string })[];
  /** For the redirect question: what the proxy does. With `serve` it sends the bytes itself. */
  action: 'keep' | 'leave' | 'rewrite' | 'serve' | null;
  /** Where the client is sent; null with `serve`. */
  location: string | null;
  reason: string;
  /** Null without a shared tier. */
  shared: SharedLookup | null;
}

/** `POST /v1/add`: copy a local file into the cache. */
export interface AddRequest {
  /** Absolute. */
  path: string;
}

export interface AddResult {
  sha256: string;
  size: number;
  alreadyHeld: boolean;
  /** It is larger than `max_size`, and so will not stay. */
  oversize: boolean;
}
