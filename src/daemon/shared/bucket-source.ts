import { randomUUID } from 'node:crypto';
import { asSemelError } from '../../errors.js';
import type { ByteSource } from '../transfer/sources/byte-source.js';
import { rangeFields } from '../transfer/sources/http-source.js';
import { SourceFailure } from '../upstream/failure.js';
import { READ_LIMITS, type Bucket, type SharedBlob } from './bucket.js';
import { blobKey } from './layout.js';
import { objectUrl } from './s3/address.js';

/** One blob of a bucket, for a transfer that verifies it. After one failure the other sources have their turn. */
export function bucketSource(
  bucket: Bucket,
  { sha256 }: SharedBlob,
  { withheld, onFailure }: { withheld: boolean; onFailure: (error: unknown) => void },
): ByteSource {
  const key = blobKey(sha256);
  const url = objectUrl(bucket.access.address, key);
  // It matches no origin's validator, so only the digest lets their bytes be joined.
  const version = `lone:${randomUUID()}`;
  return {
    url,
    name: bucket.name,
    fingerprint: url.href,
    private: false,
    countsTowards: 'sharedBytes',
    preferred: true,
    withheld,
    retry: { retries: 0, retriesUnreachable: false },
    async open({ span, signal }) {
      const fields = rangeFields({ span, ifRange: undefined });
      try {
        const request = { method: 'GET', key, fields, limits: READ_LIMITS } as const;
        return { reply: await bucket.client.send(request, signal), version };
      } catch (error) {
        signal.throwIfAborted();
        onFailure(error);
        const { code, message, hint } = asSemelError(error);
        throw new SourceFailure(code, { href: bucket.name }, message, { hint });
      }
    },
  };
}
