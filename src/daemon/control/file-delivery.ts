import { createHash } from 'node:crypto';
import { Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode, SemelError } from '../../errors.js';
import { decoded } from '../../formats/content-coding.js';
import { PAGE_SNIFF_BYTES } from '../../formats/web-page.js';
import { parseHttpDate } from '../../http/dates.js';
import { WHOLE } from '../../http/extents.js';
import { fieldValue } from '../../http/fields.js';
import { lastSegment } from '../../http/url.js';
import type { FetchEvent, FetchRequest, FileResult, LeasedBlob } from '../../protocol/fetch.js';
import { withSigner } from '../../protocol/files.js';
import {
  assertNoPage,
  codingsToUndo,
  unlessPage,
  wasHeld,
  WebPage,
} from '../batch/file-content.js';
import { signerOf } from '../batch/file-signature.js';
import type { Cache } from '../cache/cache.js';
import { continueFile } from '../cache/continue-file.js';
import { expectedSha256, fileRequest, fileResult } from '../cache/file-request.js';
import type { Answer, Stored } from '../messages/answer.js';
import type { Policy } from '../messages/policy.js';
import { withPolicy, type CacheRequest } from '../messages/request.js';
import type { Events } from './event-writer.js';
import { withProgress } from './progress.js';

/** A stream cannot take bytes back, so a quick download is verified, and repaired, before it starts. */
const STREAM_GRACE_MS = 750;
/** A file this small is sent over the socket, which costs less than a lease and a copy. */
const INLINE_BYTES = 64 * 1024;

/** What was handed over. A decoded file has another size and digest than its blob. */
interface Delivered {
  leased?: LeasedBlob;
  content?: Pick<FileResult, 'size' | 'sha256'>;
}

/** The client's end of one file. */
export interface FileClient {
  events: Events<FetchEvent>;
  signal: AbortSignal;
  /** Resolves when the client is done with the `blob` that it was told of. */
  released: () => Promise<unknown>;
  onReceived?: () => void;
}

/** Hands one file to a client, in the way that it asked for. */
export class FileDelivery {
  readonly request: CacheRequest;
  /** Whether `done` has been sent. If not, the caller sends it once the store is up to date. */
  isReported = false;
  readonly #events: Events<FetchEvent>;
  readonly #released: FileClient['released'];
  #sentBytes = 0;
  /** If the cache may be at fault for a failure, the policy with which to ask once more. */
  #secondTry: Partial<Policy> | undefined;

  constructor(
    private readonly cache: Cache,
    private readonly asked: FetchRequest,
    { events, signal, released, onReceived }: FileClient,
  ) {
    this.request = fileRequest(asked, signal, { hasSent: () => this.#sentBytes > 0, onReceived });
    this.#released = released;
    this.#events = events;
    const { statistics } = this.request;
    statistics.onRetry = (retry) => {
      const { networkBytes, sharedBytes } = statistics;
      void events.send({
        type: 'progress',
        size: null,
        heldBytes: 0,
        networkBytes,
        sharedBytes,
        retry,
      });
    };
  }

  async run(): Promise<FileResult | undefined> {
    const serve = (request: CacheRequest): Promise<FileResult | undefined> =>
      continueFile(this.cache, request, (answer) => this.#deliver(request, answer));
    try {
      return await serve(this.request);
    } catch (error) {
      if (!this.#secondTry || this.#sentBytes > 0) throw error;
      return serve(withPolicy(this.request, this.#secondTry));
    }
  }

  async #deliver(request: CacheRequest, answer: Answer): Promise<FileResult | undefined> {
    const [events, asked] = [this.#events, this.asked];
    if (answer.kind === 'relayed') throw new Error('only proxy clients are relayed to');
    if (answer.kind === 'described') {
      await events.send({ type: 'metalink', files: answer.files });
      return undefined;
    }
    const isStored = answer.kind === 'stored';
    const mustHash = isStored && wasHeld(answer) && !request.policy.verify;
    const codings = isStored && asked.save ? await codingsToUndo(asked, answer) : [];
    const content =
      codings.length > 0
        ? { size: null, sha256: null }
        : {
            size: (isStored ? answer.body.size : answer.size) ?? null,
            sha256: (isStored ? answer.body.blob?.sha256 : undefined) ?? expectedSha256(answer),
          };
    const finalName = lastSegment(answer.url);
    const modifiedAt = parseHttpDate(
      isStored ? fieldValue(answer.head.fields, 'last-modified') : undefined,
    );
    await events.send({
      type: 'found',
      name: answer.name ?? null,
      ...content,
      finalName,
      modifiedAt,
    });
    if (!isStored || asked.dryRun) {
      const result = fileResult(request, answer);
      return { ...result, ...content, verified: result.verified && !mustHash };
    }

    const delivered = await withProgress(answer, request.statistics, events, async () => {
      const edition = mustHash ? await this.#rehash(answer, codings) : undefined;
      const signedBy = await signerOf(this.cache, asked, request, answer);
      return { signedBy, ...(await this.#complete(answer, codings, edition)) };
    });
    const result = {
      ...withSigner(fileResult(request, answer), delivered.signedBy),
      ...delivered.content,
    };
    if (delivered.leased) await this.#lease(delivered.leased, result);
    return result;
  }

  /**
   * Hashes a blob again, since it can be damaged and keep its size and times. Meanwhile the client
   * may copy it as a draft, whose revision this returns.
   */
  async #rehash({ body }: Stored, codings: string[]): Promise<string | undefined> {
    const blob = await body.whole();
    const { sha256, size, path } = blob;
    const { deliver, localCopy } = this.asked;
    // A small blob is sent from memory, and was hashed when it was read into it.
    if (localCopy === undefined && blob.smallBytes) return undefined;
    const { statistics } = this.request;
    if (deliver === 'file' && path && localCopy === undefined && codings.length === 0) {
      const { networkBytes, sharedBytes } = statistics;
      const draft = { path, bytes: size, edition: sha256 };
      const progress = { size, heldBytes: size, networkBytes, sharedBytes, draft };
      await this.#events.send({ type: 'progress', ...progress });
    }
    const intact = await this.cache.store.blobs.lease(sha256, true);
    intact?.release();
    if (intact) return sha256;
    const message = 'the cached copy was damaged, and has been dropped';
    statistics.warn(message);
    this.#secondTry = { verify: true };
    throw new SemelError('check-failed', message, { hint: 'Run the command again.' });
  }

  async #complete(answer: Stored, codings: string[], edition?: string): Promise<Delivered> {
    const { body, claims } = answer;
    const { deliver = 'none', pin, localCopy } = this.asked;
    if (deliver === 'stream' && claims.length > 0)
      await Promise.race([body.whole(), sleep(STREAM_GRACE_MS)]);
    const blob = deliver === 'stream' ? undefined : await body.whole();
    // A client that may have the file already would not want the bytes.
    const isWorthLeasing = blob && (blob.size > INLINE_BYTES || localCopy !== undefined);
    const path = deliver === 'file' && isWorthLeasing ? blob.path : undefined;
    const delivered: Delivered = {};
    try {
      if (codings.length > 0) delivered.content = await this.#sendDecoded(answer, codings);
      if (!delivered.content) await this.#sendAsItIs(answer, path === undefined);
    } catch (error) {
      if (error instanceof WebPage || (codings.length > 0 && hasCode(error, 'bad-response')))
        this.#distrust(answer);
      throw error;
    }
    // A stream that outgrew the cache has no blob.
    if (!body.blob && deliver === 'stream')
      delivered.content ??= { size: this.#sentBytes, sha256: null };
    if (path !== undefined && !delivered.content)
      delivered.leased = { path, edition: edition ?? body.draft?.edition };
    if (pin) this.cache.store.files.setPinned((await body.whole()).sha256, true);
    return delivered;
  }

  async #sendAsItIs(answer: Stored, isWanted: boolean): Promise<void> {
    const { deliver = 'none', save } = this.asked;
    if (isWanted && deliver !== 'none') {
      for await (const chunk of this.#checked(answer, answer.body.read(WHOLE)))
        await this.#sendData(chunk);
    } else if (save && !save.force) {
      for await (const start of answer.body.read({ start: 0, end: PAGE_SNIFF_BYTES }))
        await assertNoPage(this.asked, this.request, answer, start);
    }
  }

  /** Undefined if the body does not decode and `force` is set; it is then sent as it came. */
  async #sendDecoded(answer: Stored, codings: string[]): Promise<Delivered['content']> {
    const { deliver = 'none', save } = this.asked;
    const content = (): AsyncIterable<Buffer> => decoded(answer.body.read(WHOLE), codings);
    if (save?.force && !(await isReadable(content()))) return undefined;
    const hash = createHash('sha256');
    let size = 0;
    for await (const chunk of this.#checked(answer, content())) {
      hash.update(chunk);
      size += chunk.length;
      if (deliver !== 'none') await this.#sendData(chunk);
    }
    // A decoder may stop at the end of its data, before the transfer has been verified.
    await answer.body.whole();
    return { size, sha256: hash.digest('hex') };
  }

  #checked(answer: Stored, bytes: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
    const asked = this.asked;
    if (!asked.save || asked.save.force) return bytes;
    return unlessPage(bytes, (start) => assertNoPage(asked, this.request, answer, start));
  }

  async #sendData(chunk: Buffer): Promise<void> {
    this.#sentBytes += chunk.length;
    await this.#events.sendData(chunk);
    this.request.signal.throwIfAborted();
    this.request.statistics.deliveredBytes += chunk.length;
  }

  /** Forgets this answer and any cached redirect to it, so that the file is fetched once the server is mended. */
  #distrust(answer: Stored): void {
    const { url, policy } = this.request;
    if (policy.offline) return;
    for (const one of new Set([url ?? answer.url, answer.url])) this.cache.invalidate(one);
    const mayBeOld = wasHeld(answer) || url?.href !== answer.url.href;
    if (mayBeOld && !policy.refresh) this.#secondTry = { refresh: true };
  }

  /** The blob cannot be evicted until the client has copied it. */
  async #lease(blob: LeasedBlob, result: FileResult): Promise<void> {
    this.request.signal.throwIfAborted();
    this.request.statistics.deliveredBytes += result.size ?? 0;
    this.isReported = true;
    this.request.onReceived?.();
    void this.#events.send({ type: 'blob', ...blob });
    void this.#events.send({ type: 'done', result });
    await this.#released();
  }
}

async function isReadable(bytes: AsyncIterable<Buffer>): Promise<boolean> {
  const discard = new Writable({ write: (_chunk, _encoding, done) => done() });
  return pipeline(bytes, discard).then(
    () => true,
    () => false,
  );
}
