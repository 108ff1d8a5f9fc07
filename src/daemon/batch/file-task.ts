import { asSemelError, hasCode } from '../../errors.js';
import { PAGE_SNIFF_BYTES } from '../../formats/web-page.js';
import { byteCount } from '../../http/extents.js';
import { redactUrl } from '../../http/url.js';
import type { FetchRequest, FileResult } from '../../protocol/fetch.js';
import {
  describedSpec,
  failed,
  plannedSources,
  requestFor,
  withSigner,
} from '../../protocol/files.js';
import type { FileInput, JobOptions } from '../../protocol/jobs.js';
import { ALLOW_MISSING_HINT } from '../../protocol/repository.js';
import { isSharedSource } from '../../protocol/shared.js';
import type { Cache } from '../cache/cache.js';
import { fileRequest, fileResult, sourcesIn } from '../cache/file-request.js';
import { isLost } from '../repository/missing.js';
import type { Repositories } from '../repository/repositories.js';
import type { Answer, Body, Stored } from '../messages/answer.js';
import { withPolicy, type CacheRequest } from '../messages/request.js';
import { Statistics } from '../transfer/statistics.js';
import { assertNoPage, wasHeld } from './file-content.js';
import { signerOf } from './file-signature.js';
import { resultBeforehand } from './item-table.js';
import { judgedPath, type Wants } from './patterns.js';

const READ_BY_THE_WALK = { status: 'downloaded', reason: 'not in the cache' } as const;

/** An item ends with a result, or turns out to stand for others. */
export type Outcome = { result: FileResult } | { inputs: FileInput[]; excluded?: number };

/** What the items of one job share. */
export interface TaskContext {
  cache: Cache;
  repositories: Repositories;
  request: JobOptions['request'];
  wants: Wants;
}

/** Brings one file of a job into the cache. */
export class FileTask {
  readonly statistics = new Statistics();
  #body: Body | undefined;

  constructor(
    private readonly context: TaskContext,
    readonly input: FileInput,
  ) {
    for (const { url, bytes } of input.spent ?? [])
      this.statistics.count(url, bytes, isSharedSource({ url }) ? 'sharedBytes' : 'networkBytes');
    for (const warning of input.warnings ?? []) this.statistics.warn(warning);
  }

  get size(): number | undefined {
    return this.#body?.size ?? this.input.spec.size;
  }

  get heldBytes(): number {
    return byteCount(this.#body?.held ?? []);
  }

  /** A failure is a result too. */
  async run(signal: AbortSignal, onReceived?: () => void): Promise<Outcome> {
    const { input, statistics } = this;
    const { cache, request: shared } = this.context;
    const plansAlone = shared.dryRun && (input.local || input.spec.size !== undefined);
    try {
      const asked = requestFor(shared, input.spec, input.headers);
      const request = withPolicy(fileRequest(asked, signal, { statistics, onReceived }), {
        background: true,
        offline: shared.offline === true || plansAlone,
        // A file counts as signed only if its bytes have been hashed.
        verify: shared.verify === true || shared.keyring !== undefined,
      });
      return await cache.serve(request, (answer) => this.#consume(asked, request, answer));
    } catch (error) {
      if (input.optional && isLost(error))
        return { inputs: [], excluded: input.spec.claims?.length ? 1 : 0 };
      const known = { ...resultBeforehand(input), warnings: input.warnings ?? [] };
      if (plansAlone && hasCode(error, 'not-cached')) {
        const sources = plannedSources(input.spec, shared.location);
        return { result: { ...known, reason: 'not in the cache', sources } };
      }
      const { networkBytes, sharedBytes } = statistics;
      const spent = { networkBytes, sharedBytes, sources: sourcesIn(statistics) };
      const report = asSemelError(error).toJSON();
      if (input.partOf && isLost(error)) report.hint = ALLOW_MISSING_HINT;
      return { result: failed({ ...known, ...spent }, report) };
    }
  }

  async #consume(asked: FetchRequest, request: CacheRequest, answer: Answer): Promise<Outcome> {
    const { cache, wants, request: shared } = this.context;
    const { spec } = this.input;
    if (answer.kind === 'relayed') throw new Error('only proxy clients are relayed to');
    if (answer.kind === 'described') {
      return { inputs: answer.files.map((file) => ({ type: 'file', spec: describedSpec(file) })) };
    }
    const { name } = answer;
    // A Metalink of one file: only now can the patterns judge it.
    if (name !== undefined && !wants(name) && spec.url && judgedPath(spec) === undefined) {
      return { inputs: [], excluded: 1 };
    }
    const isHashed = answer.kind === 'stored' && (request.policy.verify || !wasHeld(answer));
    let signedBy: string | undefined;
    if (answer.kind === 'stored' && !shared.dryRun) {
      this.#body = answer.body;
      signedBy = await signerOf(cache, asked, request, answer);
      const { sha256 } = await answer.body.whole();
      if (!spec.claims?.length && !this.input.partOf)
        await this.#refusePage(asked, request, answer);
      if (cache.store.blobs.transient.has(sha256))
        this.statistics.warn(
          `${redactUrl(spec.url ?? '')} is not cached: its server forbids storing it`,
        );
      if (shared.pin) this.#pin(sha256);
    }
    const result = {
      ...withSigner(fileResult(request, answer), signedBy),
      ...(this.input.spent && READ_BY_THE_WALK),
    };
    result.verified &&= isHashed || this.input.spent !== undefined;
    return { result: { ...result, name: spec.name ?? name ?? resultBeforehand(this.input).name } };
  }

  /** The page is forgotten, so that it does not hide the file once the server is mended. */
  async #refusePage(asked: FetchRequest, request: CacheRequest, answer: Stored): Promise<void> {
    try {
      for await (const start of answer.body.read({ start: 0, end: PAGE_SNIFF_BYTES }))
        await assertNoPage(asked, request, answer, start);
    } catch (error) {
      if (request.url && !request.policy.offline) this.context.cache.invalidate(request.url);
      throw error;
    }
  }

  #pin(sha256: string): void {
    const { cache, repositories } = this.context;
    const { partOf } = this.input;
    if (partOf) repositories.prefetches.pin(partOf, sha256);
    else cache.store.files.setPinned(sha256, true);
  }
}
