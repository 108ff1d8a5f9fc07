import { SemelError } from '../../errors.js';
import type { NetworkSettings } from '../../protocol/fetch.js';
import { isOff } from '../../protocol/shared.js';
import {
  parseAddressingStyle,
  parseBucketUrl,
  parseEndpoint,
  parseRegion,
  parseSwitch,
  type SharedConfig,
} from '../config/shared.js';
import type { LoginSource, Profile } from './aws/profile.js';
import type { BucketAddress } from './s3/address.js';

const DEFAULT_REGION = 'us-east-1';

/** Which bucket a caller uses, as whom, and for what. */
export interface Access {
  address: BucketAddress;
  /** Without one, requests go unsigned. */
  login: LoginSource | undefined;
  /** The caller's proxies and authorities, without the headers and logins that are meant for origins. */
  network: NetworkSettings;
  write: boolean;
  digestsOnly: boolean;
}

/** Cheap enough for every request. It does not check the settings. */
export function namesBucket(config: SharedConfig, { shared }: NetworkSettings): boolean {
  const url = shared?.variables?.url;
  return url === undefined ? config.url !== undefined : !isOff(url);
}

export function isDigestsOnly(config: SharedConfig, { shared }: NetworkSettings): boolean {
  const text = shared?.variables?.digestsOnly;
  return text === undefined ? config.digestsOnly : !isOff(text);
}

/** Variables outrank config.toml, which outranks the AWS profile. Undefined if none names a bucket. */
export function accessOf(
  config: SharedConfig,
  network: NetworkSettings,
  { profile = {}, caBundle, login }: Profile,
): Access | undefined {
  const { variables = {}, problem } = network.shared ?? {};
  const url =
    namesBucket(config, network) &&
    (parsed('SEMEL_SHARED', variables.url, parseBucketUrl) ?? config.url);
  if (!url) return undefined;
  if (problem) throw new SemelError('bad-config', problem.message, problem);
  const named = (text?: string): string | undefined =>
    profile.ignoresEndpoints ? undefined : text;
  const endpoint =
    parsed('AWS_ENDPOINT_URL', named(variables.endpoint), parseEndpoint) ??
    config.endpoint ??
    parsed("the AWS profile's endpoint_url", named(profile.endpoint), parseEndpoint);
  const region =
    parsed('AWS_REGION', variables.region, parseRegion) ??
    config.region ??
    parsed("the AWS profile's region", profile.region, parseRegion) ??
    DEFAULT_REGION;
  const style = parsed(
    "the AWS profile's addressing_style",
    profile.addressingStyle,
    parseAddressingStyle,
  );
  const trustPaths = [...(network.trustPaths ?? []), ...(caBundle ? [caBundle] : [])];
  return {
    address: { ...url, endpoint, region, style: style ?? 'auto' },
    login,
    network: { ca: network.ca, trustPaths, proxies: network.proxies },
    write: parsed('SEMEL_SHARED_WRITE', variables.write, parseSwitch) ?? config.write,
    digestsOnly:
      parsed('SEMEL_SHARED_DIGESTS_ONLY', variables.digestsOnly, parseSwitch) ?? config.digestsOnly,
  };
}

function parsed<T>(
  name: string,
  text: string | undefined,
  parse: (text: string) => T,
): T | undefined {
  try {
    return text === undefined ? undefined : parse(text);
  } catch (error) {
    if (!(error instanceof SemelError)) throw error;
    throw new SemelError('bad-config', `${name}: ${error.message}`, { hint: error.hint });
  }
}
