import type { Claim, Mirror } from '../../formats/description.js';
import type { ResponseHead } from '../../http/fields.js';
import type { HttpUrl } from '../../http/url.js';

/** What an index or a response says of one URL. How far it is believed depends on the author of its claims. */
export interface Statement {
  claims: readonly Claim[];
  size?: number;
  /** Other URLs of the same file. */
  mirrors?: readonly Mirror[];
  /** A Metalink that describes the file. */
  metalink?: HttpUrl;
  /** A URL that answers with the file's line of a checksum list. */
  checksumAt?: HttpUrl;
  repository?: RepositoryFile;
  /** An index that anyone can read lists the URL, so nothing in it is a secret. */
  isPublished?: boolean;
}

export const NO_STATEMENT: Statement = { claims: [] };

/** A URL's part in a package repository. */
export interface RepositoryFile {
  /** A root index or its signature. It is always revalidated, and only at the mirror that sent it. */
  isSigned: boolean;
  /** The repository may well lack it, so one mirror's 404 is enough. */
  isOptional: boolean;
  isMounted: boolean;
}

export interface ClaimingResponse {
  url: HttpUrl;
  head: ResponseHead;
  /** A redirect's own, if it has been read. */
  body?: Buffer;
}
