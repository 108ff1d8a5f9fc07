import { createHash, createHmac, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import http, { type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import type { NetworkSettings } from '../../src/protocol/fetch.js';
import type { PushEvent, PushRequest, PushResult } from '../../src/protocol/push.js';
import type { SharedValues } from '../../src/protocol/shared.js';
import { sha256 } from './bytes.js';
import { onCleanup } from './cleanup.js';
import type { TestDaemon } from './daemon.js';

export const LOGIN = { accessKeyId: 'test-key-id', secretAccessKey: 'test/secret+key' };
const MIN_PART_SIZE = 5 * 2 ** 20;

export interface S3Call {
  method: string;
  /** Below the tier's prefix. */
  key: string;
  query: URLSearchParams;
  request: IncomingMessage;
  response: ServerResponse;
}

/** The part of S3 that the shared tier uses, in memory, on loopback. It stops after the test. */
export async function startS3(): Promise<S3Server> {
  const s3 = new S3Server();
  await once(s3.server.listen(0, '127.0.0.1'), 'listening');
  s3.endpoint = `http://127.0.0.1:${(s3.server.address() as AddressInfo).port}`;
  onCleanup(() => s3.stop());
  return s3;
}

export class S3Server {
  readonly objects = new Map<string, Buffer>();
  /** The parts of each unfinished upload. */
  readonly uploads = new Map<string, Map<string, Buffer>>();
  readonly calls: S3Call[] = [];
  readonly server = http.createServer((request, response) => {
    this.answer(request, response).catch(() => response.destroy());
  });
  endpoint = '';
  region = 'us-east-1';
  clockOffset = 0;
  /** Without s3:ListBucket, a missing key is a denial. */
  mayList = true;
  /** Sees each call first, and returns true if it has dealt with it. */
  intercept: (call: S3Call) => unknown = () => false;

  /** What a command with these variables would send to the daemon. It shares by URL too, unless they say otherwise. */
  network(variables: SharedValues = {}, login = LOGIN): NetworkSettings {
    const named = {
      url: 's3://bucket/team',
      endpoint: this.endpoint,
      digestsOnly: '0',
      ...variables,
    };
    const keys = {
      AWS_ACCESS_KEY_ID: login.accessKeyId,
      AWS_SECRET_ACCESS_KEY: login.secretAccessKey,
    };
    return { shared: { variables: named, aws: { variables: keys, directory: '/' } } };
  }

  get env(): NodeJS.ProcessEnv {
    return {
      SEMEL_SHARED: 's3://bucket/team',
      SEMEL_SHARED_DIGESTS_ONLY: '0',
      AWS_ENDPOINT_URL: this.endpoint,
      AWS_ACCESS_KEY_ID: LOGIN.accessKeyId,
      AWS_SECRET_ACCESS_KEY: LOGIN.secretAccessKey,
    };
  }

  keysIn(folder: string): string[] {
    return [...this.objects.keys()].filter((key) => key.startsWith(`v1/${folder}/`));
  }

  callsTo(method: string, key: string): S3Call[] {
    return this.calls.filter((call) => call.method === method && call.key === key);
  }

  async stop(): Promise<void> {
    this.server.closeAllConnections();
    await new Promise((resolve) => this.server.close(resolve));
  }

  private async answer(request: IncomingMessage, response: ServerResponse): Promise<unknown> {
    const url = new URL(request.url ?? '', this.endpoint);
    const [, bucket, , ...rest] = url.pathname.split('/');
    const { method = '', headers } = request;
    const call = { method, key: rest.join('/'), query: url.searchParams, request, response };
    this.calls.push(call);
    const body = await buffer(request);
    if (await this.intercept(call)) return;
    const now = Date.now() + this.clockOffset;
    response.setHeader('Date', new Date(now).toUTCString());
    const time = String(headers['x-amz-date']).replace(/(....)(..)(..T..)(..)/, '$1-$2-$3:$4:');
    if (Math.abs(Date.parse(time) - now) > 900_000)
      return refuse(call, 403, 'RequestTimeTooSkewed');
    if (!headers.authorization) return refuse(call, 403, 'AccessDenied');
    if (!headers.authorization.includes(`/${this.region}/`)) {
      response.setHeader('x-amz-bucket-region', this.region);
      return refuse(call, 400, 'AuthorizationHeaderMalformed');
    }
    if (!isSigned(request, url)) return refuse(call, 403, 'SignatureDoesNotMatch');
    if (bucket !== 'bucket') return refuse(call, 404, 'NoSuchBucket');
    if (method === 'PUT' && !headers['content-length'])
      return refuse(call, 411, 'MissingContentLength');
    if (headers['x-amz-content-sha256'] !== sha256(body))
      return refuse(call, 400, 'XAmzContentSHA256Mismatch');
    if (
      method === 'PUT' &&
      headers['content-md5'] !== createHash('md5').update(body).digest('base64')
    )
      return refuse(call, 400, 'BadDigest');
    if (url.search) return this.multipart(call, body);
    if (method !== 'PUT') return this.get(call);
    this.objects.set(call.key, body);
    return response.end();
  }

  private get(call: S3Call): unknown {
    const object = this.objects.get(call.key);
    if (!object)
      return this.mayList ? refuse(call, 404, 'NoSuchKey') : refuse(call, 403, 'AccessDenied');
    const [range, first = 0, last] = /(\d+)-(\d*)/.exec(call.request.headers.range ?? '') ?? [];
    const [start, end] = [
      Number(first),
      Math.min(last ? Number(last) + 1 : Infinity, object.length),
    ];
    if (range)
      call.response.setHeader('Content-Range', `bytes ${start}-${end - 1}/${object.length}`);
    return call.response
      .writeHead(range ? 206 : 200, { 'Content-Length': end - start, ETag: '"object"' })
      .end(object.subarray(start, end));
  }

  private multipart(call: S3Call, body: Buffer): unknown {
    const { method, key, query, response } = call;
    const id = query.get('uploadId') ?? `${randomUUID()}+/~`;
    if (query.has('uploads')) {
      this.uploads.set(id, new Map());
      return response.end(
        `<InitiateMultipartUploadResult><UploadId>${id}</UploadId></InitiateMultipartUploadResult>`,
      );
    }
    const parts = this.uploads.get(id);
    if (!parts) return refuse(call, 404, 'NoSuchUpload');
    if (method === 'PUT') {
      const etag = `"part-${query.get('partNumber')}"`;
      parts.set(etag, body);
      return response.setHeader('ETag', etag).end();
    }
    this.uploads.delete(id);
    if (method === 'DELETE') return response.writeHead(204).end();
    const listed = [...String(body).matchAll(/<ETag>(.*?)</g)].map(([, etag = '']) =>
      parts.get(etag),
    );
    if (!listed.every((part) => part !== undefined)) return refuse(call, 400, 'InvalidPart');
    if (listed.slice(0, -1).some(({ length }) => length < MIN_PART_SIZE))
      return refuse(call, 400, 'EntityTooSmall');
    this.objects.set(key, Buffer.concat(listed));
    return response.end('  <CompleteMultipartUploadResult></CompleteMultipartUploadResult>');
  }
}

export function refuse({ response }: S3Call, status: number, code: string): true {
  const detail = `<AWSAccessKeyId>${LOGIN.accessKeyId}</AWSAccessKeyId>`;
  response.writeHead(status).end(`<Error><Code>${code}</Code>${detail}</Error>`);
  return true;
}

/** Signature Version 4, worked out apart from the library that signs. */
function isSigned({ method, headers }: IncomingMessage, { pathname, search }: URL): boolean {
  const pattern = /Credential=[^/]+\/(\S+), SignedHeaders=(\S+), Signature=(\w+)/;
  const [, scope = '', names = '', signature] = pattern.exec(headers.authorization ?? '') ?? [];
  const query = search.slice(1).split('&').sort().join('&');
  const isCovered = (name: string) => !name.startsWith('x-amz-') || names.split(';').includes(name);
  if (!Object.keys(headers).every(isCovered)) return false;
  const lines = names.split(';').map((name) => `${name}:${headers[name]}`);
  const canonical = [method, pathname, query, ...lines, '', names, headers['x-amz-content-sha256']];
  const digest = createHash('sha256').update(canonical.join('\n')).digest('hex');
  const text = ['AWS4-HMAC-SHA256', headers['x-amz-date'], scope, digest].join('\n');
  let key = Buffer.from(`AWS4${LOGIN.secretAccessKey}`);
  for (const part of [...scope.split('/'), text])
    key = createHmac('sha256', key).update(part).digest();
  return key.toString('hex') === signature;
}

/** `cache push`. A failure is thrown. */
export async function push(daemon: TestDaemon, request: PushRequest): Promise<PushResult> {
  type Failed = { type: 'error'; error: { code: string; message: string } };
  for await (const event of daemon.control.events<PushEvent | Failed>('/v1/cache/push', request)) {
    if (event.type === 'done') return event.result;
    if (event.type === 'error') throw Object.assign(new Error(), event.error);
  }
  throw new Error('the answer ended without a result');
}
