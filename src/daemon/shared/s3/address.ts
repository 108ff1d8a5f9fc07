import { isIP } from 'node:net';
import { bareHost, parseUrl, type HttpUrl } from '../../../http/url.js';
import type { AddressingStyle, BucketUrl } from '../../config/shared.js';

export interface BucketAddress extends BucketUrl {
  /** Unset means AWS. */
  endpoint: HttpUrl | undefined;
  region: string;
  style: AddressingStyle;
}

/** `key` lies below the prefix. */
export function objectUrl(
  address: BucketAddress,
  key: string,
  query: Record<string, string> = {},
): HttpUrl {
  const path = (address.prefix + key).split('/').map(escape).join('/');
  const pairs = Object.entries(query).map(([name, value]) => `${name}=${escape(value)}`);
  return parseUrl(`${bucketRoot(address)}/${path}${pairs.length > 0 ? '?' : ''}${pairs.join('&')}`);
}

/** As users write it. */
export function displayName({ bucket, prefix }: BucketUrl): string {
  return `s3://${bucket}/${prefix}`.slice(0, -1);
}

/** Names a tier in the upload queue. The region is left out, since a refusal may correct it. */
export function identityOf(address: BucketAddress): string {
  return `${address.endpoint?.href ?? 'aws'} ${displayName(address)}`;
}

export function endpointOf({ endpoint, region }: BucketAddress): string {
  const domain = region.startsWith('cn-') ? 'amazonaws.com.cn' : 'amazonaws.com';
  return endpoint?.href.replace(/\/+$/, '') ?? `https://s3.${region}.${domain}`;
}

/** As in the AWS CLI, `auto` puts the bucket in the host name only at AWS, and a name that does not fit there goes in the path. */
function bucketRoot(address: BucketAddress): string {
  const { bucket, endpoint, style } = address;
  // A wildcard certificate covers only one label.
  const hostName = endpoint?.scheme === 'http' ? /^[a-z\d.-]{3,63}$/ : /^[a-z\d-]{3,63}$/;
  const isWanted = endpoint
    ? style === 'virtual' && !isIP(bareHost(endpoint.host))
    : style !== 'path';
  const isVirtualHost = isWanted && hostName.test(bucket);
  const root = endpointOf(address);
  return isVirtualHost ? root.replace('//', `//${bucket}.`) : `${root}/${bucket}`;
}

/** Signature Version 4 leaves only RFC 3986's unreserved characters as they are. */
function escape(text: string): string {
  return encodeURIComponent(text).replaceAll(
    /[!'()*]/g,
    (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}
