/**
 * The one flow, for every front end. At each hop:
 *
 *     lookup      the store and what is in flight -> Candidates    I/O, no decisions
 *     decide      Hop + Candidates + now          -> Plan          pure
 *     forward     the origin                      -> Response      I/O, no decisions
 *     interpret   Hop + Response                  -> Outcome       pure
 *     decideBody  Hop + Response + Candidates     -> BodyPlan      pure
 *
 * Each step gives an answer or a new Hop, with which the flow begins again. Digests come from the
 * table in claims/claim-sources.ts, and who may see what is in visibility.ts.
 */
import { hasCode } from '../../errors.js';
import type { ClaimSources } from '../claims/claim-sources.js';
import type { Answer } from '../messages/answer.js';
import type { CacheRequest } from '../messages/request.js';
import type { Reply } from '../upstream/reply.js';
import type { BlobAnswers } from './answers/blob-answers.js';
import type { Downloads } from './answers/downloads.js';
import { relay, replay } from './answers/relay.js';
import { decideBody } from './decide-body.js';
import { decide } from './decide.js';
import { readMetalink, type Forwarder, type Response } from './forward.js';
import type { Hop } from './hop.js';
import { follow, interpret, type Outcome } from './interpret.js';
import type { Lookup } from './lookup.js';
import type { Forward, Plan } from './plan.js';
import type { Recorder } from './recorder.js';
import { believeMetalink, believeUrl } from './rules/believing.js';
import { afterMetalink } from './rules/metalinks.js';
import { believeSharedTier } from './rules/shared-tier.js';
import type { Buckets } from './sharing/buckets.js';
import type { CacheLock } from './sharing/cache-lock.js';
import { LINK, type Pacing } from './sharing/pacing.js';

export interface FlowOptions {
  lookup: Lookup;
  forwarder: Forwarder;
  blobs: BlobAnswers;
  downloads: Downloads;
  buckets: Buckets;
  recorder: Recorder;
  claimSources: ClaimSources;
  cacheLock: CacheLock;
  pacing: Pacing;
  /** Brings a stale entry up to date while its stale copy is served. */
  revalidateLater: (key: string, request: CacheRequest) => void;
  now: () => number;
}

/** How an attempt ended. The last hop says what a failure means, also one that comes while the body is read. */
export type Ending =
  { hop: Hop; answer: Answer } | { hop: Hop; answer?: undefined; error: unknown };

/** What came of a plan. Without an answer, the flow decides again. A download's is pending until its head can be passed on. */
interface Step {
  hop: Hop;
  answer?: Answer | Promise<Answer>;
}

export class Flow {
  readonly #lookup: Lookup;
  readonly #forwarder: Forwarder;
  readonly #blobs: BlobAnswers;
  readonly #downloads: Downloads;
  readonly #buckets: Buckets;
  readonly #revalidateLater: FlowOptions['revalidateLater'];
  readonly #recorder: Recorder;
  readonly #claimSources: ClaimSources;
  readonly #cacheLock: CacheLock;
  readonly #pacing: Pacing;
  readonly #now: () => number;

  constructor(options: FlowOptions) {
    this.#lookup = options.lookup;
    this.#forwarder = options.forwarder;
    this.#blobs = options.blobs;
    this.#downloads = options.downloads;
    this.#buckets = options.buckets;
    this.#revalidateLater = options.revalidateLater;
    this.#recorder = options.recorder;
    this.#claimSources = options.claimSources;
    this.#cacheLock = options.cacheLock;
    this.#pacing = options.pacing;
    this.#now = options.now;
  }

  async run(first: Hop): Promise<Ending> {
    let hop = this.arriveAt(first);
    try {
      for (;;) {
        const plan = decide(hop, this.#lookup.at(hop), this.#now());
        if (plan.action === 'forward') hop = { ...hop, fallback: plan.fallback };
        const step = await this.#carryOut(hop, plan);
        hop = step.hop;
        if (!step.answer) continue;
        // Those who wait for this request can find its transfer now.
        this.#cacheLock.release(hop.attempt);
        return { hop, answer: await step.answer };
      }
    } catch (error) {
      this.#cacheLock.release(hop.attempt);
      return { hop, error };
    } finally {
      for (const warning of hop.warnings) hop.request.statistics.warn(warning);
    }
  }

  /** Adds what is known of a hop's URL before anybody is asked. */
  arriveAt(hop: Hop): Hop {
    return this.#claimSources.ofUrl(hop.url).reduce(believeUrl, hop);
  }

  async #carryOut(hop: Hop, plan: Plan): Promise<Step> {
    const { request, url } = hop;
    if ('revalidates' in plan && plan.revalidates) this.#revalidateLater(plan.revalidates, request);
    switch (plan.action) {
      case 'serve-blob':
        return orWithout(hop, await this.#blobs.serve(hop, plan), plan.sha256);
      case 'import':
        return orWithout(hop, await this.#blobs.import(hop, plan), plan.path);
      case 'transfer':
        return this.#downloads.join(hop, plan);
      case 'replay':
        return { hop, answer: replay(hop, plan.head) };
      case 'report':
        return { hop, answer: plan.answer };
      case 'forward':
        return this.#forward(hop, plan);
      case 'follow': {
        const statement = await this.#forwarder.statementOf(request, { url, head: plan.head });
        return this.#goOn(follow(hop, { head: plan.head, statement }, this.#now()));
      }
      case 'ask-shared-tier': {
        const found = await (plan.resource === undefined
          ? this.#buckets.blob(request, hop.expectation.claims)
          : this.#buckets.record(request, plan.resource));
        return { hop: believeSharedTier(hop, plan, found) };
      }
      case 'fill':
        await this.#downloads.fill(hop, this.#lookup);
        return { hop: { ...hop, shared: { ...hop.shared, blob: undefined } } };
      case 'read-metalink':
        return { hop: believeMetalink(hop, await this.#forwarder.metalinkAt(request, plan.url)) };
      case 'await-transfer':
        await plan.partial.transfer?.ended;
        return { hop };
      case 'await-lock':
        await this.#cacheLock.released(plan.lock, {
          timeoutMs: plan.timeoutMs,
          signal: request.signal,
        });
        return { hop: { ...hop, waitedFor: [...hop.waitedFor, plan.lock.name] } };
      case 'yield':
        await this.#pacing.giveWay(request.signal);
        return { hop: { ...hop, waitedFor: [...hop.waitedFor, LINK] } };
    }
  }

  async #forward(hop: Hop, { request, locks }: Forward): Promise<Step> {
    this.#cacheLock.take(locks, hop.attempt);
    const reply = await this.#forwarder.send(hop, request);
    try {
      const response = await this.#forwarder.responseOf(hop, request, reply);
      const outcome = interpret(hop, response, this.#now());
      if (outcome.kind !== 'not-modified' || this.#recorder.isStored(request.validates))
        this.#recorder.update(outcome);
      if (outcome.kind === 'body') return await this.#receive(outcome.hop, response, reply);
      const step =
        outcome.kind === 'metalink'
          ? await this.#describe(hop, response, reply)
          : this.#goOn(outcome);
      reply.close();
      return step;
    } catch (error) {
      reply.close();
      throw error;
    }
  }

  /** The reply stays open while the flow decides again. Then it is read, passed on or dropped at its head. */
  async #receive(first: Hop, response: Response, reply: Reply): Promise<Step> {
    for (let hop = first, isAtHand = reply.hasArrived; ;) {
      const plan = decideBody(hop, { ...response, isAtHand }, this.#lookup.at(hop), this.#now());
      this.#recorder.update(plan);
      if (plan.action === 'relay') return { hop, answer: relay(hop, reply, plan.reason) };
      if (plan.action === 'transfer') return this.#downloads.join(hop, plan, { response, reply });
      if (plan.action === 'ask-for-body') {
        reply.close();
        return { hop: { ...hop, asking: { ...response.sent.asking, needsBody: true } } };
      }
      const step =
        plan.action === 'store'
          ? { hop, answer: await this.#blobs.storeAtOnce(hop, response, reply) }
          : await this.#carryOut(hop, plan);
      if (step.answer) {
        reply.close();
        return step;
      }
      hop = step.hop;
      // Bytes that are wrong, or could not be stored, are left to a transfer.
      isAtHand &&= plan.action !== 'store';
    }
  }

  async #describe(hop: Hop, { sent }: Response, reply: Reply): Promise<Step> {
    const files = await readMetalink(reply, hop.request.signal).catch((error: unknown) => {
      if (hasCode(error, 'bad-metalink')) return error;
      throw error;
    });
    return afterMetalink(hop, sent.asking, files);
  }

  #goOn(outcome: Outcome): Step {
    if (outcome.kind === 'failure') throw outcome.error;
    return { hop: outcome.kind === 'redirect' ? this.arriveAt(outcome.hop) : outcome.hop };
  }
}

/** Without an answer, the next decision does without what failed to give one. */
function orWithout(hop: Hop, answer: Answer | undefined, tried: string): Step {
  return answer
    ? { hop, answer }
    : { hop: { ...hop, validated: undefined, unusable: [...hop.unusable, tried] } };
}
