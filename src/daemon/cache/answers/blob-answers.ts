import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import type { Claim } from '../../../formats/description.js';
import { Hashes } from '../../../formats/hashes.js';
import { pathOf, redactUrl } from '../../../http/url.js';
import type { Stored } from '../../messages/answer.js';
import type { Blob } from '../../store/files/blob.js';
import { FileHash } from '../../store/files/file-hash.js';
import { forgiveDisk } from '../../store/index/best-effort.js';
import type { Store } from '../../store/store.js';
import {
  algorithmsOf,
  allowsSize,
  contradictedClaim,
  withClaims,
} from '../../transfer/expectation.js';
import type { Reply } from '../../upstream/reply.js';
import type { Response } from '../forward.js';
import type { Hop } from '../hop.js';
import type { ServeBlob } from '../plan.js';
import type { Recorder } from '../recorder.js';
import { entriesFor } from '../rules/entries.js';
import { sameAs } from '../rules/hits.js';
import { ArrivedBody, BlobBody } from './blob-body.js';
import { objectionTo } from './checking.js';
import { withFittedHead } from './coded-head.js';
import { reasonForDownload, storedAnswer } from './stored-answer.js';

/** Answers with whole files. Each method gives undefined if the bytes turn out not to be the expected ones. */
export class BlobAnswers {
  readonly #store: Store;
  readonly #recorder: Recorder;

  constructor(store: Store, recorder: Recorder) {
    this.#store = store;
    this.#recorder = recorder;
  }

  async serve(asked: Hop, plan: ServeBlob): Promise<Stored | undefined> {
    const blob = await this.#leaseIfExpected(asked, plan.sha256);
    if (!blob) return undefined;
    const { basis, reason, head, claim, remembered, binds } = plan;
    const hop = claim || remembered ? this.#recalling(asked, plan) : asked;
    const answer = await storedAnswer(hop, { basis, reason, head, body: new BlobBody(blob) });
    if (binds)
      this.#recorder.update({ entries: binds.map((entry) => withFittedHead(entry, answer.head)) });
    if (!remembered)
      this.#recorder.claimed(hop, blob, {
        name: answer.name,
        delivered: !claim || asked.answeredWith !== undefined,
      });
    return answer;
  }

  /** Copies a local file into the cache, if it has the claimed digest. */
  async import(
    hop: Hop,
    { path, claim }: { path: string; claim: Claim },
  ): Promise<Stored | undefined> {
    const file = await stat(path).catch(() => undefined);
    if (!file?.isFile() || !allowsSize(hop.expectation, file.size)) return undefined;
    const hash = new FileHash({ segments: (span) => [{ ...span, path }] }, [claim.algorithm]);
    const digests = await hash.finish(file.size).catch(() => []);
    if (digests[0]?.hex !== claim.hex) return undefined;
    const bytes = createReadStream(path, { highWaterMark: 1024 * 1024 });
    const { blob } = await this.#store.add(bytes, { private: hop.isPrivate });
    const reason = `the destination already has ${sameAs(claim)}`;
    const plan = {
      action: 'serve-blob',
      sha256: blob.sha256,
      claim,
      basis: 'digest-hit',
      reason,
    } as const;
    return this.serve(hop, plan).finally(() => blob.release());
  }

  /** Stores a body that came with its head. The reply is left unread. */
  async storeAtOnce(hop: Hop, response: Response, reply: Reply): Promise<Stored | undefined> {
    const bytes = await reply.peek();
    const blob = bytes && (await this.#storeIfExpected(hop, bytes));
    if (!bytes || !blob) return undefined;
    const { url, head } = response;
    hop.request.statistics.count(
      redactUrl(hop.redirects > 0 ? url.origin + pathOf(url) : url.href),
      blob.size,
    );
    // Its connection can carry the next request while this one waits for the commit.
    reply.close();
    const entries = entriesFor(hop, response, { blob: blob.sha256 });
    const record = (): void => {
      this.#recorder.save(entries);
      const hasOwnEntry = entries.some((entry) => !entry.response.via);
      this.#recorder.downloaded(hop, blob, [response], hasOwnEntry ? [] : [response]);
    };
    await this.#store.commits.add(record).catch(forgiveDisk);
    const reason = reasonForDownload(hop);
    return storedAnswer(hop, {
      basis: 'downloaded',
      reason,
      body: new ArrivedBody(blob, bytes),
      head,
      heldBefore: [],
    });
  }

  async #leaseIfExpected({ request, expectation }: Hop, sha256: string): Promise<Blob | undefined> {
    const { blobs } = this.#store;
    const blob = await blobs.lease(sha256, request.policy.verify);
    if (!blob || (expectation.claims.length === 0 && allowsSize(expectation, blob.size)))
      return blob;
    let isExpected = false;
    try {
      isExpected = !(await objectionTo(blobs, blob, expectation));
      return isExpected ? blob : undefined;
    } finally {
      if (!isExpected) blob.release();
    }
  }

  async #storeIfExpected(
    { expectation, isPrivate }: Hop,
    bytes: Buffer[],
  ): Promise<Blob | undefined> {
    const hashes = new Hashes(algorithmsOf(expectation));
    for (const chunk of bytes) hashes.update(chunk);
    const digests = hashes.digests();
    if (contradictedClaim(expectation, digests)) return undefined;
    return this.#store.addHashed(bytes, { digests, private: isPrivate }).catch(forgiveDisk);
  }

  /** For a blob that was found by a claim: what earlier requests learnt of it, since its URL is not asked again. */
  #recalling(hop: Hop, { sha256, remembered }: ServeBlob): Hop {
    const { claims } = this.#store;
    const { url, statistics, policy } = hop.request;
    if (remembered) {
      const { algorithm, hex, author, name, confirmed } = remembered;
      if (!confirmed)
        statistics.warn('only a checksum that you gave earlier ties this URL to these bytes');
      return {
        ...hop,
        name: hop.name ?? name,
        expectation: withClaims(hop.expectation, [{ algorithm, hex, author }]),
      };
    }
    if (!url || !policy.remembersClaims) return hop;

    return {
      ...hop,
      name: hop.name ?? claims.about(url.href).find(({ blob }) => blob === sha256)?.name,
    };
  }
}
