import { formatSize } from '../../../formats/units.js';
import { byteCount, covers, intersect, WHOLE, type Extents } from '../../../http/extents.js';
import { fieldLines, type Field, type Fields, type ResponseHead } from '../../../http/fields.js';
import { isPayload } from '../../../http/statuses.js';
import type { HttpUrl } from '../../../http/url.js';
import type { Stored } from '../../messages/answer.js';
import type { Blob } from '../../store/files/blob.js';
import type { Store } from '../../store/store.js';
import type { ByteSource } from '../../transfer/sources/byte-source.js';
import { httpSource } from '../../transfer/sources/http-source.js';
import { NO_REQUESTS, retryPolicy } from '../../transfer/sources/retry-budget.js';
import type { Transfer } from '../../transfer/transfer.js';
import type { Reply } from '../../upstream/reply.js';
import type { Upstream } from '../../upstream/upstream.js';
import type { Response } from '../forward.js';
import type { Hop } from '../hop.js';
import type { Lookup } from '../lookup.js';
import type { TransferPlan, Why } from '../plan.js';
import type { Recorder } from '../recorder.js';
import { JOINED } from '../rules/hits.js';
import { MAX_SOURCES, refererFor, sourceUrls } from '../rules/mirrors.js';
import { acceptField } from '../rules/origin-request.js';
import { isCompressedOnRequest } from '../rules/responses.js';
import { partialFor } from '../rules/selection.js';
import {
  digestNamesOf,
  identitiesOf,
  isLone,
  mayBeSameVersion,
  versionOf,
} from '../rules/versions.js';
import type { Buckets } from '../sharing/buckets.js';
import type { InFlight } from '../sharing/in-flight.js';
import type { Pacing } from '../sharing/pacing.js';
import { mayRead, needsAuthorization, privacyAtStart } from '../visibility.js';
import { wantedBy } from '../wanted.js';
import { objectionTo } from './checking.js';
import { FillingBody } from './filling-body.js';
import { reasonForDownload, storedAnswer } from './stored-answer.js';

/** A response that has just come, and its unread body. */
export interface Arrived {
  response: Response;
  reply: Reply;
}

interface SourceOptions {
  withMirrors: boolean;
  isResumable: boolean;
  /** The response without a strong validator that later ones carry on from. */
  continues: { head: ResponseHead; version: string } | undefined;
  fields: Fields;
}

/** Answers with bytes that are still to arrive. */
export class Downloads {
  readonly #store: Store;
  readonly #upstream: Upstream;
  readonly #inFlight: InFlight;
  readonly #recorder: Recorder;
  readonly #pacing: Pacing;
  readonly #buckets: Buckets;

  constructor(
    store: Store,
    upstream: Upstream,
    inFlight: InFlight,
    recorder: Recorder,
    pacing: Pacing,
    buckets: Buckets,
  ) {
    this.#store = store;
    this.#upstream = upstream;
    this.#inFlight = inFlight;
    this.#recorder = recorder;
    this.#pacing = pacing;
    this.#buckets = buckets;
  }

  /** Joins at once, and takes over the reply. The answer follows when its head can be passed on. */
  join(hop: Hop, plan: TransferPlan, arrived?: Arrived): { hop: Hop; answer: Promise<Stored> } {
    const { request } = hop;
    const { partial, version, head, storesWhole, awaiting = [] } = plan;
    if (plan.retiresVersion && version) this.#inFlight.retire(version);
    const displaced = this.#recorder.save(awaiting);
    const running = partial?.transfer;
    const transfer = running ?? this.#start(hop, plan);

    const ranges = head && !isPayload(head) ? undefined : request.ranges;
    const wanted = storesWhole ? [WHOLE] : wantedBy(ranges, transfer.partial.size);
    // Only a request that checks the whole against a digest takes the bytes of other versions and mirrors.
    const identities = identitiesOf(hop);
    const verifies =
      transfer.expectation.claims.length > 0 &&
      (running
        ? identities.includes(transfer.partial.identity ?? '')
        : !ranges && !needsAuthorization(hop));
    const isLoneResponse = !verifies && isLone(version);
    const isResumable = !isLoneResponse || request.policy.resumes === true;
    const sources = this.#sourcesOf(hop, {
      withMirrors: verifies,
      isResumable,
      continues: isLoneResponse && isResumable && head && version ? { head, version } : undefined,
      fields: negotiatedFields(hop, arrived),
    });
    const buckets = verifies && !plan.body ? this.#buckets.sourcesOf(hop) : [];
    const recorded = awaiting.find(({ response }) => !response.via)?.version;
    const body: FillingBody = new FillingBody(transfer, request, {
      wanted,
      throttle: this.#pacing.throttleFor(request),
      isGuest: running !== undefined,
      hasClaims: hop.expectation.claims.length > 0,
      awaitsBucket: !request.policy.patient && buckets.some(({ withheld }) => withheld),
      lingers: storesWhole === true && request.policy.backgroundFill,
      mayRead: (held) =>
        (verifies || (version ?? held.version) === held.version) &&
        mayRead({ ...hop, answeredWith: version }, held),
      accept: async (blob) => {
        await this.#accept(hop, blob, { transfer, body, recorded });
        this.#recorder.update({ entries: plan.binds });
      },
    });

    // Someone else is fetching these very bytes already.
    const isRedundant =
      running !== undefined && !storesWhole && (!ranges || covers(partial?.expected ?? [], wanted));
    if (isRedundant || !plan.body) arrived?.reply.close();
    const opened =
      arrived && plan.body && version !== undefined && !isRedundant
        ? { reply: arrived.reply, version, span: plan.body.span }
        : undefined;
    transfer.join(body, [...buckets, ...sources], opened);

    const why = plan.why ?? (isRedundant ? joined(plan) : downloaded(hop, plan, wanted));
    const own = sources.length > 1 ? 'own-with-mirrors' : 'own';
    return {
      hop: { ...hop, displaced, transfer: running ? 'joined' : isResumable ? own : 'unresumable' },
      answer: body.started().then(() =>
        storedAnswer(hop, {
          ...why,
          body,
          head,
          heldBefore: partial?.expected ?? [],
          isDecoded: body.isDecoded,
        }),
      ),
    };
  }

  /** Brings the whole file into the store, whatever ranges were asked for. */
  async fill(ranged: Hop, lookup: Lookup): Promise<void> {
    const hop = { ...ranged, request: { ...ranged.request, ranges: undefined } };
    const partial = partialFor(hop, lookup.at(hop));
    const { body } = await this.join(hop, { action: 'transfer', partial }).answer;
    await body.whole().finally(() => body.close());
  }

  #start(hop: Hop, { partial: held, version, body, transient = false }: TransferPlan): Transfer {
    const { partials } = this.#store;
    const { expectation } = hop;
    const partial = held?.row ? partials.open(held.row) : partials.create();
    if (partial.heldBytes === 0) {
      const hasOneSize = !expectation.alternates?.length;
      partial.version = version;
      partial.size = body ? body.size : hasOneSize ? expectation.size : undefined;
    }
    partial.size ??= body?.size;
    if (expectation.claims.length > 0) partial.identity = digestNamesOf(hop)[0];
    partial.private ||= hop.isPrivate && body !== undefined;
    partial.transient = transient;
    return this.#inFlight.start(partial, expectation);
  }

  /** The source for the hop's own URL starts at the first hop, so that it can get a new signature, or another mirror, from the redirector. */
  #sourcesOf(hop: Hop, options: SourceOptions): ByteSource[] {
    const { requester, policy, sources } = hop.request;
    const { continues, withMirrors, isResumable } = options;
    const usual = isResumable ? retryPolicy(requester.network, policy) : NO_REQUESTS;
    // Another URL is a better hope than the end of an outage.
    const retry = hop.attempt.hasAlternative && !withMirrors ? { ...usual, outageMs: 0 } : usual;
    const sourceAt = (url: HttpUrl, target?: HttpUrl): ByteSource =>
      httpSource(this.#upstream, {
        url,
        target,
        requester,
        retry,
        private:
          hop.isPrivate ||
          (url !== hop.attempt.start &&
            sources.includes(url) &&
            privacyAtStart(hop.request, url).isPrivate),
        fields: [...refererFor(hop, url), ...options.fields],
        overlaps: continues !== undefined,
        versionOf: (reply) =>
          continues && mayBeSameVersion(continues.head, reply.head)
            ? continues.version
            : versionOf(hop, reply),
      });
    const mirrors = withMirrors ? sourceUrls(hop).slice(1, MAX_SOURCES) : [];
    return [
      sourceAt(hop.attempt.start, hop.redirects > 0 ? hop.url : undefined),
      ...mirrors.map((url) => sourceAt(url)),
    ];
  }

  /** Each waiter holds the finished file to its own expectation. `recorded` is the version that its URL has an entry for. */
  async #accept(
    hop: Hop,
    blob: Blob,
    { transfer, body, recorded }: { transfer: Transfer; body: FillingBody; recorded?: string },
  ): Promise<void> {
    const objection = await objectionTo(this.#store.blobs, blob, hop.expectation);
    if (objection) throw objection;
    const deliveries = transfer.deliveriesFor(body);
    const lacksEntry = (version: string): boolean =>
      version !== recorded || version !== transfer.partial.version;
    this.#recorder.downloaded(
      hop,
      blob,
      deliveries,
      deliveries.filter(({ sentAll, version }) => sentAll && lacksEntry(version)),
    );
  }
}

/** Later requests for the same file must ask for the same representation. */
function negotiatedFields(hop: Hop, arrived: Arrived | undefined): Fields {
  const isCompressed =
    arrived && isCompressedOnRequest(arrived.response.head, arrived.response.sent);
  const codings = isCompressed ? fieldLines(arrived.response.sent.fields, 'accept-encoding') : [];
  return [...acceptField(hop), ...codings.map((value): Field => ['Accept-Encoding', value])];
}

function joined({ partial, version }: TransferPlan): Why {
  return version !== undefined && partial?.version === version
    ? JOINED
    : { basis: 'joined-by-digest', reason: 'joined a transfer of the same digest' };
}

function downloaded(hop: Hop, { partial }: TransferPlan, wanted: Extents): Why {
  const heldBytes = byteCount(intersect(partial?.held ?? [], wanted));
  if (heldBytes > 0)
    return { basis: 'resumed', reason: `${formatSize(heldBytes)} were cached already` };
  return {
    basis: 'downloaded',
    reason: partial ? 'these bytes were not cached' : reasonForDownload(hop),
  };
}
