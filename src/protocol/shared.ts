export interface S3Keys {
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

/** What AWS's packages need of a caller, since the daemon has an environment of its own. It is never written to disk. */
export interface AwsEnvironment {
  /** `HOME` and `AWS_*`, and all the others if the login comes from a `credential_process`. */
  variables: Partial<Record<string, string>>;
  directory: string;
  /** Absolute paths, of files that exist. */
  configFile?: string;
  credentialsFile?: string;
}

/** From AWS's settings, which config.toml outranks. */
export interface ProfileValues extends Pick<SharedValues, 'endpoint' | 'region'> {
  addressingStyle?: string;
  /** Only config.toml may name an endpoint. */
  ignoresEndpoints?: boolean;
}

/** What a caller's environment says of the shared tier. */
export interface SharedSettings {
  /** They outrank config.toml. */
  variables?: SharedValues;
  aws?: AwsEnvironment;
  /** A saved job has these three in place of `aws`. */
  profile?: ProfileValues;
  /** An absolute path of more certificate authorities, for the bucket and its login alone. */
  caBundle?: string;
  /** Names a login in the daemon's memory. After a restart, the bucket's latest login is used. */
  loginTag?: string;
  /** Why the AWS settings could not be read. */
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

export function isOff(text: string): boolean {
  return /^(0|false|no|off)$/i.test(text);
}

/** The AWS profile that is in use. */
export function profileNameIn(variables: AwsEnvironment['variables']): string {
  return variables.AWS_PROFILE ?? variables.AWS_DEFAULT_PROFILE ?? 'default';
}

/** Among a file's `sources`, the tier has the name that its users give it. */
export function isSharedSource({ url }: { url: string }): boolean {
  return url.startsWith('s3://');
}
