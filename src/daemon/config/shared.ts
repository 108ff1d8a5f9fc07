import { SemelError } from '../../errors.js';
import { isPrintable, quoted } from '../../formats/printable.js';
import { parseUrl, redactUrl, withoutUserinfo, type HttpUrl } from '../../http/url.js';
import { isOff } from '../../protocol/shared.js';

/** Leaves room for our own names within S3's 1,024 bytes to a key. */
const MAX_PREFIX_BYTES = 800;

export interface BucketUrl {
  bucket: string;
  /** Empty, or ends with a slash. */
  prefix: string;
}

/** Whether the bucket's name goes in the host name or in the path. */
export type AddressingStyle = 'auto' | 'virtual' | 'path';

/** `[shared]` in config.toml. */
export interface SharedConfig {
  url?: BucketUrl;
  endpoint?: HttpUrl;
  region?: string;
  write: boolean;
  digestsOnly: boolean;
}

export function parseBucketUrl(text: string): BucketUrl {
  const [, bucket, path = ''] =
    /^s3:\/\/([a-z\d][\w.-]{0,254})(\/[^?#]*)?$/i.exec(text.trim()) ?? [];
  const segments = path.split('/').filter(Boolean);
  const isUsable =
    isPrintable(path) &&
    Buffer.byteLength(path) <= MAX_PREFIX_BYTES &&
    !segments.some((segment) => /^\.\.?$/.test(segment));
  if (bucket && isUsable) return { bucket, prefix: segments.map((name) => `${name}/`).join('') };
  // A secret access key may hold slashes, so all that precedes an @ goes.
  const shown = text.replace(/^([^/]*\/\/)?.*@/s, '$1');
  throw badValue(shown, 'is not a bucket', 'Write s3://BUCKET/PREFIX, without a login.');
}

export function parseEndpoint(text: string): HttpUrl {
  const url = parseUrl(text.includes('://') ? text : `https://${text.trim()}`);
  if (!url.userinfo && !url.target.includes('?')) return url;
  const hint = 'Write it as https://s3.example.org; the login goes in the AWS_* variables.';
  throw badValue(withoutUserinfo(text), 'has a login or a query', hint);
}

export function parseRegion(text: string): string {
  if (isRegion(text.trim())) return text.trim();
  throw badValue(text, 'is not a region', 'Write one such as us-east-1.');
}

export function isRegion(text: string): boolean {
  return /^[\w-]{1,63}$/.test(text);
}

export function parseAddressingStyle(text: string): AddressingStyle {
  if (text === 'auto' || text === 'virtual' || text === 'path') return text;
  throw badValue(text, 'is not a style', 'Write virtual, path or auto.');
}

export function parseSwitch(text: string): boolean {
  if (/^(1|true|yes|on)$/i.test(text)) return true;
  if (isOff(text)) return false;
  throw badValue(text, 'is neither on nor off', 'Write 1 or 0.');
}

function badValue(text: string, problem: string, hint: string): SemelError {
  return new SemelError('bad-config', `${quoted(redactUrl(text))} ${problem}`, { hint });
}
