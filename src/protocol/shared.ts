export interface S3Login {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string;
}

/** Settings of the shared tier, as text. The daemon judges them, since it knows whether there is a tier. */
export interface SharedValues {
  url?: string;
  endpoint?: string;
  region?: string;
  write?: string;
  digestsOnly?: string;
}

/** What a caller's environment says of the shared tier. */
export interface SharedSettings {
  /** They outrank config.toml. */
  variables?: SharedValues;
  /** From `~/.aws/config`, which config.toml outranks. */
  profile?: Pick<SharedValues, 'endpoint' | 'region'>;
  /** An absolute path of more certificate authorities, for the bucket alone. */
  caBundle?: string;
  login?: S3Login;
  /** Stands for a login that was not written to disk: the one with this tag, or else the bucket's latest. */
  loginTag?: string;
  /** Why the login could not be read. */
  problem?: { message: string; hint: string };
}

/** The tier in `cache stats` and `daemon status`: `POST /v1/shared/status`. */
export interface SharedStatus {
  url: string;
  endpoint: string;
  write: boolean;
  digestsOnly: boolean;
  waitingUploads: number;
  /** Why the bucket is being left alone, if it is. */
  problem: string | null;
}

/** The tier in `lookup`. */
export interface SharedLookup {
  url: string;
  /** Null if the bucket could not be asked. */
  held: boolean | null;
  sha256: string | null;
  size: number | null;
  reason: string;
}

/** Among a file's `sources`, the tier has the name that its users give it. */
export function isSharedSource({ url }: { url: string }): boolean {
  return url.startsWith('s3://');
}
