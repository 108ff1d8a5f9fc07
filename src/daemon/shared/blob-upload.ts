import { createHash } from 'node:crypto';
import { Semaphore } from '../../concurrency.js';
import { hasCode } from '../../errors.js';
import { byteCount, type Span } from '../../http/extents.js';
import { fieldValue } from '../../http/fields.js';
import { READ_SIZE, type Blob } from '../store/files/blob.js';
import type { Upload, Uploads } from '../store/index/uploads.js';
import type { Store } from '../store/store.js';
import { aliasKey, blobKey, recordKey } from './layout.js';
import {
  textPayload,
  UPLOAD_LIMITS,
  type Limits,
  type Payload,
  type S3Client,
} from './s3/client.js';
import { Multipart, PART_SIZE, partsOf } from './s3/multipart.js';
import { isRefusal, Refusal } from './s3/refusal.js';
import { recordsOf } from './shareable.js';

const PARTS_AT_ONCE = 4;

/** Gets one blob into the bucket. Racing writers send the same bytes, so it needs no condition. */
export class BlobUpload {
  readonly #client: S3Client;
  readonly #uploads: Uploads;
  readonly #upload: Upload;
  readonly #key: string;
  #multipart: Multipart | undefined;

  constructor(client: S3Client, uploads: Uploads, upload: Upload) {
    this.#client = client;
    this.#uploads = uploads;
    this.#upload = upload;
    this.#key = blobKey(upload.blob);
    if (upload.uploadId) this.#multipart = new Multipart(client, this.#key, upload.uploadId);
  }

  async isNeeded(limits: Limits, signal: AbortSignal): Promise<boolean> {
    if (this.#upload.overwrite) return true;
    try {
      const request = { method: 'HEAD', key: this.#key, limits } as const;
      const { fields } = await this.#client.call(request, signal);
      return Number(fieldValue(fields, 'content-length')) !== this.#upload.size;
    } catch (error) {
      if (error instanceof Refusal && (error.isMissingKey || error.isDenial)) return true;
      throw error;
    }
  }

  async send(blob: Blob, onSent: (bytes: number) => void, signal: AbortSignal): Promise<void> {
    if (blob.size <= PART_SIZE) {
      // Signed with the SHA-256 that it was stored under, so the server refuses it if our disk has damaged it.
      const payload = {
        ...(await payloadOf(blob, { start: 0, end: blob.size })),
        sha256: blob.sha256,
      };
      await this.#client.call(
        { method: 'PUT', key: this.#key, payload, limits: UPLOAD_LIMITS },
        signal,
      );
      onSent(blob.size);
      return;
    }
    try {
      await this.#sendParts(blob, onSent, signal);
    } catch (error) {
      // A lifecycle rule may have cleared the parts while we were away.
      if (!isRefusal(error, 'NoSuchUpload', 'InvalidPart')) throw error;
      await this.abandon(signal);
      await this.#sendParts(blob, onSent, signal);
    }
  }

  /** Deletes the parts of an unfinished upload, which would be billed. */
  async abandon(signal: AbortSignal): Promise<void> {
    if (!this.#multipart) return;
    await this.#multipart.abort(signal);
    this.#remember(undefined);
  }

  async #sendParts(
    blob: Blob,
    onSent: (bytes: number) => void,
    signal: AbortSignal,
  ): Promise<void> {
    const multipart = this.#multipart ?? (await Multipart.create(this.#client, this.#key, signal));
    if (!this.#multipart) this.#remember(multipart);
    const etags = this.#uploads.partsOf(this.#upload);
    const parts = partsOf(blob.size).map((span, index) => ({ span, number: index + 1 }));
    const sending = new Semaphore();
    const failures: unknown[] = [];
    const send = async (number: number, span: Span): Promise<void> => {
      if (etags.has(number) || failures.length > 0) return;
      const payload = await payloadOf(blob, span);
      const etag = await multipart.put(number, payload, signal);
      etags.set(number, etag);
      this.#uploads.addPart(this.#upload, number, etag);
      onSent(payload.length);
    };
    await Promise.all(
      parts.map(({ span, number }) =>
        sending.run(PARTS_AT_ONCE, () =>
          send(number, span).catch((error: unknown) => failures.push(error)),
        ),
      ),
    );
    // Thrown only now that no part is in flight, since one that is could survive an abort.
    if (failures.length > 0) throw failures[0];
    await multipart.complete(
      parts.map(({ number }) => etags.get(number) ?? ''),
      signal,
    );
    this.#remember(undefined);
  }

  #remember(multipart: Multipart | undefined): void {
    this.#multipart = multipart;
    this.#uploads.setUploadId(this.#upload, multipart?.uploadId);
  }
}

/** Writes the SHA-512 alias and the URL records. They follow the blob, so that they never point at nothing. */
export async function putPointers(
  client: S3Client,
  store: Store,
  blob: Blob,
  { records, mayExist, signal }: { records: boolean; mayExist: boolean; signal: AbortSignal },
): Promise<void> {
  const pointers = new Map<string, string>();
  const sha512 = store.blobs.sha512Of(blob.sha256);
  if (sha512) pointers.set(aliasKey(sha512), blob.sha256);
  for (const [resource, record] of records ? recordsOf(store, blob) : [])
    pointers.set(recordKey(resource), JSON.stringify(record));
  for (const [key, text] of pointers) {
    const call = { key, limits: UPLOAD_LIMITS };
    // A read costs a tenth of a write.
    const found = mayExist
      ? await client.call({ ...call, method: 'GET' }, signal).catch(() => undefined)
      : undefined;
    if (found?.text !== text)
      await client.call({ ...call, method: 'PUT', payload: textPayload(text) }, signal);
  }
}

/** Such a failure would come again, and must not hold up the files behind this one. */
export function isFaultOfFile(error: unknown): boolean {
  return hasCode(error, 'disk') || isRefusal(error, 'EntityTooLarge', 'XAmzContentSHA256Mismatch');
}

/** The bytes are read twice rather than held in memory. */
async function payloadOf(blob: Blob, span: Span): Promise<Payload> {
  const [sha256, md5] = [createHash('sha256'), createHash('md5')];
  for await (const chunk of blob.read(span, Buffer.allocUnsafe(READ_SIZE))) {
    sha256.update(chunk);
    md5.update(chunk);
  }
  return {
    length: byteCount([span]),
    sha256: sha256.digest('hex'),
    md5: md5.digest('base64'),
    read: () => blob.read(span),
  };
}
