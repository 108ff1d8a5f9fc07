/** What can be known about a file before it is downloaded, whoever says it. Plain JSON. */

export type Algorithm = 'sha-256' | 'sha-512' | 'sha-384' | 'sha-224' | 'sha-1' | 'md5';

export interface Digest {
  algorithm: Algorithm;
  /** Lower-case. */
  hex: string;
}

/** Who said that a URL has a digest. */
export type Author =
  | 'user'
  | 'header'
  | 'metalink'
  | 'url'
  | 'checksum-list'
  | 'lock-file'
  | 'repository'
  | 'shared-tier';

export interface Claim extends Digest {
  author: Author;
  /** A redirect's `Repr-Digest`, which may describe the redirect's own body (RFC 9530 §3.1). */
  tentative?: boolean;
}

/** Hashes of consecutive pieces of `length` bytes; the last piece may be shorter. */
export interface Pieces {
  algorithm: Algorithm;
  length: number;
  hashes: string[];
}

export interface Mirror {
  url: string;
  /** 1 to 999999; lower is better. */
  priority: number;
  /** Lower-case country code. */
  location?: string;
  /** RFC 6249's `pref`. */
  preferred?: boolean;
}

/** An older version that the publisher still accepts (Fedora's `mm0:alternate`). */
export interface Alternate {
  size?: number;
  digests: Digest[];
}

export interface FileDescription {
  /** A safe relative path, with `/` between directories. */
  name: string;
  size?: number;
  digests: Digest[];
  pieces?: Pieces;
  alternates: Alternate[];
  /** Detached signatures of the file, as text. */
  signature?: string;
  /** The http and https mirrors, in document order. */
  mirrors: Mirror[];
  /** The schemes of the mirrors that were left out, such as `ftp`. */
  skippedSchemes: string[];
  /** Its document was fetched with credentials. */
  private?: boolean;
}
