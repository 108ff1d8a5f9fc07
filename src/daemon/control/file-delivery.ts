import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { codingOf } from '../../http/codings.js';
import { WHOLE } from '../../http/extents.js';
import { fieldValue } from '../../http/fields.js';
import { lastSegment } from '../../http/url.js';
import type { FetchEvent, FetchRequest, FileResult, LentBlob } from '../../protocol/fetch.js';
import { withSigner } from '../../protocol/files.js';
import type { Cache } from '../cache/cache.js';
import { expectedSha256, fileRequest, fileResult } from '../cache/file-request.js';
import { signerOf } from '../jobs/file-signature.js';
import type { Answer, Stored } from '../messages/answer.js';
import type { CacheRequest } from '../messages/request.js';
import type { EventWriter } from './event-writer.js';
import { withProgress } from './progress.js';

/** A stream cannot take bytes back, so a quick download is verified, and repaired, before it starts. */
const STREAM_GRACE_MS = 750;
/** A loan ends with its connection, and for a file this small a new connection costs more than its bytes. */
const INLINE_BYTES = 64 * 1024;

/** Hands one file to a client, in the way that it asked for. */
export class FileDelivery {
  readonly request: CacheRequest;
  /** `done` has been sent. Otherwise it waits until the store has settled, so that the client sees what it says. */
  isReported = false;
  readonly #cache: Cache;
  readonly #wish: FetchRequest;
  readonly #events: EventWriter<FetchEvent>;
  #hasSent = false;

  constructor(
    cache: Cache,
    wish: FetchRequest,
    events: EventWriter<FetchEvent>,
    signal: AbortSignal,
  ) {
    this.request = { ...fileRequest(wish, signal), hasSent: () => this.#hasSent };
    this.#cache = cache;
    this.#wish = wish;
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

  async deliver(answer: Answer): Promise<FileResult | undefined> {
    const events = this.#events;
    if (answer.kind === 'relayed') throw new Error('only proxy clients are relayed to');
    if (answer.kind === 'described') {
      await events.send({ type: 'metalink', files: answer.files });
      return undefined;
    }
    const size = (answer.kind === 'stored' ? answer.body.size : answer.size) ?? null;
    const sha256 =
      (answer.kind === 'stored' ? answer.body.blob?.sha256 : undefined) ?? expectedSha256(answer);
    await events.send({
      type: 'found',
      name: answer.name ?? null,
      size,
      sha256,
      finalName: lastSegment(answer.url),
      contentType: answer.kind === 'stored' ? fieldValue(answer.head.fields, 'content-type') : null,
      contentEncoding: answer.kind === 'stored' ? codingOf(answer.head) : undefined,
    });
    if (answer.kind === 'planned' || this.#wish.dryRun) return fileResult(this.request, answer);

    const send = (event: FetchEvent): Promise<void> => events.send(event);
    const { statistics } = this.request;
    const { signedBy, path } = await withProgress({ answer, statistics, send }, async () => ({
      signedBy: await signerOf(this.#cache, this.#wish, this.request, answer),
      path: await this.#complete(answer),
    }));
    const result = withSigner(fileResult(this.request, answer), signedBy);
    if (path !== undefined) await this.#lend({ path, edition: answer.body.draft?.edition }, result);
    return result;
  }

  /** Returns the blob's path if the client is to copy the file from there. */
  async #complete({ body, claims }: Stored): Promise<string | undefined> {
    const { deliver = 'none', pin, localCopy } = this.#wish;
    if (deliver === 'stream' && claims.length > 0)
      await Promise.race([body.whole(), sleep(STREAM_GRACE_MS)]);
    const blob = deliver === 'stream' ? undefined : await body.whole();
    // A client that may have the file already would not want the bytes.
    const isWorthLending = blob && (blob.size > INLINE_BYTES || localCopy !== undefined);
    const path = deliver === 'file' && isWorthLending ? blob.path : undefined;
    if (deliver !== 'none' && path === undefined) {
      for await (const chunk of body.read(WHOLE)) {
        this.#hasSent = true;
        await this.#events.sendData(chunk);
      }
    }
    if (pin) this.#cache.store.files.setPinned((await body.whole()).sha256, true);
    return path;
  }

  /** The blob stays leased until the client hangs up. */
  async #lend(blob: LentBlob, result: FileResult): Promise<void> {
    const { signal } = this.request;
    this.isReported = true;
    await this.#events.send({ type: 'blob', ...blob });
    await this.#events.send({ type: 'done', result });
    if (!signal.aborted) await once(signal, 'abort');
  }
}
