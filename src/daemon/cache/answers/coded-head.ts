import { brotliDecompressSync, constants, unzipSync } from 'node:zlib';
import { codingOf } from '../../../http/codings.js';
import { fieldValue, withoutFields } from '../../../http/fields.js';
import type { StoredResponse } from '../../../http/freshness.js';
import type { Blob } from '../../store/files/blob.js';
import type { Entry } from '../../store/index/entries.js';

/** Enough bytes for a decoder to reject plain data, and too few to expand into much. */
const SAMPLE_BYTES = 256;
const OF_THE_CODED_FORM = ['content-encoding', 'content-length', 'etag'];

/**
 * Removes Content-Encoding from the headers if the blob is not encoded. A server that compresses on
 * the fly may announce the plain file's digest, which then finds a plain blob. Without `isDecoded`,
 * the blob's bytes are examined.
 */
export async function fitHead(
  head: StoredResponse,
  blob: Blob,
  isDecoded?: boolean,
): Promise<StoredResponse> {
  const isPlain = isDecoded ?? !(await isCoded(head, blob));
  return isPlain ? { ...head, fields: withoutFields(head.fields, OF_THE_CODED_FORM) } : head;
}

/** Gives an entry the headers that `fitHead` chose, so that the blob need not be examined again. */
export function withFittedHead(entry: Entry, fitted: StoredResponse): Entry {
  if (codingOf(fitted) === codingOf(entry.response)) return entry;
  return {
    ...entry,
    response: {
      ...entry.response,
      fields: withoutFields(entry.response.fields, OF_THE_CODED_FORM),
    },
  };
}

async function isCoded(head: StoredResponse, blob: Blob): Promise<boolean> {
  const length = Number(fieldValue(head.fields, 'content-length'));
  if (Number.isInteger(length)) return length === blob.size;
  for await (const sample of blob.read({ start: 0, end: SAMPLE_BYTES }))
    return decodes(sample, codingOf(head));
  return false;
}

function decodes(sample: Buffer, coding: string | undefined): boolean {
  const maxOutputLength = 1024 * 1024;
  try {
    if (coding === 'br')
      brotliDecompressSync(sample, {
        finishFlush: constants.BROTLI_OPERATION_FLUSH,
        maxOutputLength,
      });
    else if (/gzip|deflate/.test(coding ?? ''))
      unzipSync(sample, { finishFlush: constants.Z_SYNC_FLUSH, maxOutputLength });
    return true;
  } catch (error) {
    return error instanceof RangeError;
  }
}
