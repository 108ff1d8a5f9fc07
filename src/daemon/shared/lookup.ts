import type { Digest } from '../../formats/description.js';
import type { SharedLookup } from '../../protocol/shared.js';
import type { Bucket } from './bucket.js';

/** What `lookup` says of the bucket: by digest if one is known, and else by the URL's record. */
export async function lookUpInBucket(
  bucket: Bucket,
  wanted: { digest: Digest } | { resource: string },
  signal: AbortSignal,
): Promise<SharedLookup> {
  const nothing = { url: bucket.name, sha256: null, size: null };
  try {
    const blob = await ('digest' in wanted
      ? bucket.blob([wanted.digest], signal)
      : bucket.record(wanted.resource, signal));
    if (!blob) return { ...nothing, held: false, reason: `not in ${bucket.name}` };
    const proviso = 'digest' in wanted ? '' : ', if the origin confirms it';
    const { sha256, size } = blob;
    return { ...nothing, sha256, size, held: true, reason: `in ${bucket.name}${proviso}` };
  } catch (error) {
    signal.throwIfAborted();
    return { ...nothing, held: null, reason: bucket.describe(error).message };
  }
}
