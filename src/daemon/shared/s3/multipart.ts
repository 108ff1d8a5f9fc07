import { SemelError } from '../../../errors.js';
import { cutAtMultiples, type Span } from '../../../http/extents.js';
import { fieldValue } from '../../../http/fields.js';
import { textPayload, UPLOAD_LIMITS, type Limits, type Payload, type S3Client } from './client.js';
import { elementText, Refusal } from './refusal.js';

/** A file up to this size goes in one PUT. A restart sends at most this much again for each connection. */
export const PART_SIZE = 16 * 1024 * 1024;
const MAX_PARTS = 10_000;

/** Some servers say nothing while they join the parts. */
const COMPLETION_LIMITS: Limits = { idleTimeoutMs: 300_000, retries: 2 };

/** The same for the same size, so that an upload can go on after a restart. */
export function partsOf(size: number): Span[] {
  const partSize = PART_SIZE * Math.ceil(size / (PART_SIZE * MAX_PARTS));
  return [...cutAtMultiples({ start: 0, end: size }, partSize)];
}

/** One multipart upload that the server knows. */
export class Multipart {
  readonly uploadId: string;
  readonly #client: S3Client;
  readonly #key: string;

  static async create(client: S3Client, key: string, signal: AbortSignal): Promise<Multipart> {
    const { text } = await client.call(
      {
        method: 'POST',
        key,
        query: { uploads: '' },
        payload: textPayload(''),
        limits: UPLOAD_LIMITS,
      },
      signal,
    );
    return new Multipart(client, key, elementText(text, 'UploadId') || missing('an UploadId'));
  }

  constructor(client: S3Client, key: string, uploadId: string) {
    this.#client = client;
    this.#key = key;
    this.uploadId = uploadId;
  }

  /** Returns the part's ETag. */
  async put(number: number, payload: Payload, signal: AbortSignal): Promise<string> {
    const query = { partNumber: `${number}`, uploadId: this.uploadId };
    const { fields } = await this.#client.call(
      { method: 'PUT', key: this.#key, query, payload, limits: UPLOAD_LIMITS },
      signal,
    );
    return fieldValue(fields, 'etag') ?? missing("a part's ETag");
  }

  /** A 200 may be sent before the work is done. Only the body tells success. */
  async complete(etags: readonly string[], signal: AbortSignal): Promise<void> {
    for (let tries = 0; ; tries++) {
      const { text } = await this.#client.call(
        {
          method: 'POST',
          key: this.#key,
          query: { uploadId: this.uploadId },
          fields: [['Content-Type', 'application/xml']],
          payload: textPayload(completionOf(etags)),
          limits: COMPLETION_LIMITS,
        },
        signal,
      );
      if (text.includes('<CompleteMultipartUploadResult')) return;
      const refusal = new Refusal(200, text);
      if (!refusal.isTransient || tries >= COMPLETION_LIMITS.retries) throw refusal;
    }
  }

  /** If this fails, the parts are left to the bucket's lifecycle rule. */
  async abort(signal: AbortSignal): Promise<void> {
    const query = { uploadId: this.uploadId };
    await this.#client
      .call({ method: 'DELETE', key: this.#key, query, limits: UPLOAD_LIMITS }, signal)
      .catch(() => undefined);
  }
}

/** The body of CompleteMultipartUpload. Parts are numbered from 1. */
function completionOf(etags: readonly string[]): string {
  const parts = etags.map((etag, index) => {
    const text = etag.replaceAll('&', '&amp;').replaceAll('<', '&lt;');
    return `<Part><PartNumber>${index + 1}</PartNumber><ETag>${text}</ETag></Part>`;
  });
  return `<CompleteMultipartUpload xmlns="http://s3.amazonaws.com/doc/2006-03-01/">${parts.join('')}</CompleteMultipartUpload>`;
}

function missing(what: string): never {
  throw new SemelError('bad-response', `its answer lacks ${what}`, { hint: 'Check its endpoint.' });
}
