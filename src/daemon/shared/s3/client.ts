import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import aws4 from 'aws4';
import { hasCode } from '../../../errors.js';
import { parseHttpDate } from '../../../http/dates.js';
import { fieldValue, type Fields } from '../../../http/fields.js';
import type { HttpUrl } from '../../../http/url.js';
import type { S3Keys } from '../../../protocol/shared.js';
import { isRegion } from '../../config/shared.js';
import type { Reply } from '../../upstream/reply.js';
import { Requester } from '../../upstream/requester.js';
import type { Upstream } from '../../upstream/upstream.js';
import type { Access } from '../access.js';
import type { Login } from '../aws/login.js';
import { objectUrl, type BucketAddress } from './address.js';
import { Refusal } from './refusal.js';

const MAX_DOCUMENT_BYTES = 256 * 1024;
const FIRST_BACKOFF_MS = 100;
/** S3 refuses a signature whose time is 15 minutes off. */
const MAX_CLOCK_SKEW_MS = 5 * 60_000;
const EMPTY_SHA256 = createHash('sha256').digest('hex');

/** S3 wants a body's length and hashes first. The body is read again for each try. */
export interface Payload {
  length: number;
  sha256: string;
  /** Base64. A bucket with Object Lock demands a checksum, and `Content-MD5` is the one that every server knows. */
  md5: string;
  read(): AsyncIterable<Buffer> | Iterable<Buffer>;
}

export interface Limits {
  /** For an answer, and for each further piece of it. */
  idleTimeoutMs: number;
  retries: number;
}

/** Nobody waits for an upload, so it gets more time than a read. */
export const UPLOAD_LIMITS: Limits = { idleTimeoutMs: 30_000, retries: 4 };

export interface S3Request {
  method: 'GET' | 'HEAD' | 'PUT' | 'POST' | 'DELETE';
  key: string;
  query?: Record<string, string>;
  fields?: Fields;
  payload?: Payload;
  limits: Limits;
}

/** Signed requests to one bucket. It follows no redirect, so the login goes nowhere else. */
export class S3Client {
  readonly #upstream: Upstream;
  readonly #access: Access;
  readonly #login: Login | undefined;
  #address: BucketAddress;
  #clockOffset = 0;

  constructor(upstream: Upstream, access: Access, login: Login | undefined) {
    this.#login = login;
    this.#upstream = upstream;
    this.#access = access;
    this.#address = access.address;
  }

  /** Resolves with a success, which the caller closes. Any other answer is thrown as a Refusal. */
  async send(request: S3Request, signal: AbortSignal): Promise<Reply> {
    for (let tries = 0; ; tries++) {
      try {
        return await this.#sendCorrected(request, signal);
      } catch (error) {
        // A timeout is not retried, as the caller has waited long enough.
        const mayPass = error instanceof Refusal ? error.isTransient : hasCode(error, 'network');
        if (!mayPass || tries >= request.limits.retries) throw error;
        await sleep(FIRST_BACKOFF_MS * 2 ** tries * (1 + Math.random()), undefined, { signal });
      }
    }
  }

  /** For a call whose whole answer is small. */
  async call(request: S3Request, signal: AbortSignal): Promise<{ fields: Fields; text: string }> {
    const reply = await this.send(request, signal);
    const text = (await reply.bytes(MAX_DOCUMENT_BYTES, signal)).toString();
    return { fields: reply.head.fields, text };
  }

  /** Sends the request again after a refusal that shows a wrong clock, a wrong region or expired keys. */
  async #sendCorrected(request: S3Request, signal: AbortSignal): Promise<Reply> {
    for (let corrections = 0; ; corrections++) {
      const keys = await this.#login?.keys(signal);
      const [address, clockOffset] = [this.#address, this.#clockOffset];
      const body = request.payload && Readable.from(request.payload.read(), { objectMode: false });
      const reply = await this.#sendOnce(request, body, keys, signal).catch((error: unknown) => {
        body?.destroy();
        throw error;
      });
      const { status, fields } = reply.head;
      if (status >= 200 && status < 300) return reply;
      const document = await reply.bytes(MAX_DOCUMENT_BYTES, signal).catch(() => '');
      // A server may refuse before it has read the body, whose file would stay open.
      body?.destroy();
      this.#learnFrom(fields);
      const hasLearnt = address !== this.#address || clockOffset !== this.#clockOffset;
      const refusal = new Refusal(status, String(document));
      if (corrections === 3 || status === 404) throw refusal;
      if (hasLearnt) continue;
      if (!keys || !refusal.hasStaleKeys || !(await this.#login?.replace(keys, signal)))
        throw refusal;
    }
  }

  #learnFrom(fields: Fields): void {
    const region = fieldValue(fields, 'x-amz-bucket-region') ?? '';
    if (isRegion(region) && region !== this.#address.region)
      this.#address = { ...this.#address, region };
    const offset = (parseHttpDate(fieldValue(fields, 'date')) ?? NaN) - Date.now();
    if (Math.abs(offset - this.#clockOffset) > MAX_CLOCK_SKEW_MS) this.#clockOffset = offset;
  }

  async #sendOnce(
    request: S3Request,
    body: Readable | undefined,
    keys: S3Keys | undefined,
    signal: AbortSignal,
  ): Promise<Reply> {
    const { method, key, query, payload } = request;
    const { network } = this.#access;
    const { idleTimeoutMs } = request.limits;
    const url = objectUrl(this.#address, key, query);
    const unsigned = [...(request.fields ?? [])];
    if (payload) unsigned.push(['Content-Length', `${payload.length}`]);
    if (payload && method === 'PUT') unsigned.push(['Content-MD5', payload.md5]);
    const fields = keys ? this.#sign(request, url, unsigned, keys) : unsigned;
    const requester = new Requester({
      network: { ...network, idleTimeoutMs },
      given: [],
    });
    // The circuit breaker paces a bucket; a host's back-off would make downloads wait for it.
    return this.#upstream.send({ url, method, fields, body, requester, signal, unqueued: true });
  }

  /** The fields, with those of Signature Version 4. */
  #sign({ method, payload }: S3Request, url: HttpUrl, fields: Fields, keys: S3Keys): Fields {
    const time = new Date(Date.now() + this.#clockOffset);
    const { headers = {} } = aws4.sign(
      {
        service: 's3',
        region: this.#address.region,
        method,
        host: url.authority,
        path: url.target,
        headers: {
          ...Object.fromEntries(fields),
          'X-Amz-Content-Sha256': payload?.sha256 ?? EMPTY_SHA256,
          'X-Amz-Date': time.toISOString().replaceAll(/[-:]|\.\d+/g, ''),
        },
      },
      keys,
    );
    return Object.entries(headers).map(([name, value]) => [name, String(value)]);
  }
}

export function textPayload(text: string): Payload {
  const bytes = Buffer.from(text);
  const sha256 = createHash('sha256').update(bytes).digest('hex');
  const md5 = createHash('md5').update(bytes).digest('base64');
  return { length: bytes.length, sha256, md5, read: () => [bytes] };
}
