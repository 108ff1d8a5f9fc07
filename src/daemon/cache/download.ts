import { formatSize } from '../../formats/units.js';
import {
  byteCount,
  covers,
  intersect,
  union,
  WHOLE,
  type Extents,
  type Span,
} from '../../http/extents.js';
import { fieldLines, type Field, type Fields } from '../../http/fields.js';
import type { StoredResponse } from '../../http/freshness.js';
import { formatRangeSpec, specOf } from '../../http/ranges.js';
import { isPayload } from '../../http/statuses.js';
import { redactUrl, type HttpUrl } from '../../http/url.js';
import { JOINED_TRANSFER } from '../../protocol/fetch.js';
import type { Planned, Stored } from '../messages/answer.js';
import type { Blob } from '../store/files/blob.js';
import { bestEffort } from '../store/index/best-effort.js';
import type { Entry } from '../store/index/entries.js';
import { FIRST_BYTES } from '../transfer/delta/delta.js';
import { verifyBlob } from '../transfer/expectation.js';
import type { Transfer } from '../transfer/transfer.js';
import type { Reply } from '../upstream/reply.js';
import { FillingBody } from './answers/filling-body.js';
import { reasonForDownload, storedAnswer, type Why } from './answers/stored-answer.js';
import { bucketSources, byteSourcesOf, offerToBucket, sourceUrls } from './byte-sources.js';
import { recordClaim, wasClaimed } from './claims.js';
import { entriesFor, ownEntry, saveEntries, updateEntries } from './entries.js';
import { deltaSourcesFor, recordVersion } from './older-versions.js';
import { acceptField } from './origin-request.js';
import type { CacheParts } from './parts.js';
import { isAnswer, isCompressedOnRequest, nameIn, wholeHead } from './rules/responses.js';
import { isOfOtherQuery, judge, mayCollapse } from './rules/reuse.js';
import { judgeStorability } from './rules/storability.js';
import {
  digestNamesOf,
  identitiesOf,
  lacksValidator,
  validatedVersion,
  weakIdentityOf,
} from './rules/versions.js';
import { mayResume, partialFor, supersededEntry, type Selected } from './selection.js';
import type { PartialState } from './sharing/in-flight.js';
import type { Arrival, OriginRequest, Received, Target } from './target.js';
import { mayRead, mustBeAuthorized, needsAuthorization, wasOwnDigest } from './visibility.js';
import { wantedBy, wantedOf } from './wanted.js';

const JOINED = { basis: 'joined', reason: `${JOINED_TRANSFER} of the same URL` } as const;

/** How a request takes part in a download. */
export interface DownloadOptions {
  /** Without one, a new partial is begun. */
  partial: PartialState | undefined;
  /** The reason to report. By default it follows from what was held. */
  why?: Why;
  /** The version that the URL has, if it has been asked or has an entry. */
  version?: string;
  head?: StoredResponse;
  /** The response that has just come, and where its body belongs. */
  arrived?: { reply: Reply; sent: OriginRequest; span: Span; size: number | undefined };
  /** A whole response to a range is stored whole. */
  storesWhole?: boolean;
  /** Deleted once it is delivered. */
  transient?: boolean;
  /** The entries whose body this will be. */
  awaiting?: readonly Entry[];
  /** Entries to store once the file is verified. */
  binds?: readonly Entry[];
}

/** Answers from an entry whose body is partly held or is arriving now, or resumes it for `-c`. */
export function fromPartial(
  cache: CacheParts,
  target: Target,
  selected: Selected,
): Promise<Stored> | undefined {
  const { entry, partial } = selected;
  if (!entry || !partial || !isAnswer(target, entry.response, cache.now())) return undefined;
  const { use, reason } = judge(target, entry, cache.now());
  const mayJoin =
    partial.state === 'receiving' &&
    !target.request.policy.refresh &&
    mayCollapse(target, entry) &&
    !isOfOtherQuery(target, entry) &&
    !mustBeAuthorized(target, entry.response);
  const basis = use === 'fresh' ? 'hit' : use === 'revalidate' ? 'joined' : 'stale';
  const answer =
    use !== 'revalidate' || mayJoin
      ? fromSelectedPartial(cache, target, selected, { basis, reason })
      : undefined;
  if (answer && use === 'stale-while-revalidate') cache.revalidateLater(entry.key, target.request);
  if (answer || !partial.row || !mayResume(target, entry)) return answer;
  // The download sends its own request for the rest, because it has to check the overlap.
  return download(cache, target, { partial, version: entry.version, head: entry.response });
}

/** Undefined unless all the wanted bytes are held or on their way. */
export function fromSelectedPartial(
  cache: CacheParts,
  target: Target,
  { entry, partial }: Selected,
  why: Why,
): Promise<Stored> | undefined {
  const { ranges, policy } = target.request;
  if (!entry || !partial || policy.headOnly) return undefined;
  const { response: head, version } = entry;
  const wanted = wantedOf(head, ranges, partial.size);
  const isHeld = covers(partial.held, wanted);
  const isComing =
    partial.transfer !== undefined &&
    (!ranges || !isPayload(head) || lacksValidator(version) || isOnItsWay(partial, wanted));
  return isHeld || isComing
    ? download(cache, target, { partial, version, head, why: isHeld ? why : JOINED })
    : undefined;
}

/** Whether running connections are about to bring these bytes, so that a new one would gain nothing. */
function isOnItsWay({ expected, held, underWay }: PartialState, wanted: Extents): boolean {
  const startsNear = wanted.every(({ start }) => covers(expected, [{ start, end: start + 1 }]));
  return startsNear && covers(union(held, underWay), wanted);
}

/** Gives a response's unread body to the download of its version or digest. */
export function downloadBody(
  cache: CacheParts,
  target: Target,
  response: Arrival,
): Promise<Stored> {
  const { ranges } = target.request;
  const { reply, version, storage, placement } = response;
  const { span, size, isWhole } = placement;
  const mayStore = storage.store;
  updateEntries(cache, [], supersededEntry(cache, target, response));
  const partial = partialFor(cache, target, version);
  // If the size has changed under the same validator, the held bytes are of another file.
  const isResized =
    partial?.version === version && (partial.size ?? size) !== (size ?? partial.size);
  if (isResized) cache.inFlight.retire(version);
  const isUnvalidatedRange = !isWhole && lacksValidator(version) && span.end - span.start !== size;
  const loneRange = isUnvalidatedRange ? formatRangeSpec(specOf(span)) : undefined;
  return download(cache, target, {
    partial: isResized ? undefined : partial,
    version,
    head: wholeHead(response.head),
    arrived: { reply: reply.take(), sent: response.sent, span, size },
    storesWhole: isWhole && ranges !== undefined && mayStore,
    // A whole file with a known digest is kept as a blob, even if the response may not be stored.
    transient: !mayStore && (target.file.expectation.claims.length === 0 || ranges !== undefined),
    awaiting: mayStore ? entriesFor(target, response, { version, loneRange }) : [],
  });
}

/** Joins the partial's download, or starts it, before the first await. Resolves when the headers can be sent. */
export async function download(
  cache: CacheParts,
  target: Target,
  options: DownloadOptions,
): Promise<Stored> {
  const { request, attempt, file } = target;
  const { partial, version, head, arrived, storesWhole, awaiting = [] } = options;
  try {
    attempt.displaced = saveEntries(cache, awaiting);
  } catch (error) {
    arrived?.reply.close();
    throw error;
  }
  const running = partial?.transfer;
  const transfer = running ?? startTransfer(cache, target, options);
  const ranges = head && !isPayload(head) ? undefined : request.ranges;
  const wanted = storesWhole ? [WHOLE] : wantedBy(ranges, transfer.partial.size);

  // Only a request that checks the whole against a digest takes the bytes of other versions and mirrors.
  const verifies =
    transfer.expectation.claims.length > 0 &&
    (running
      ? identitiesOf(target).includes(transfer.partial.identity ?? '')
      : !ranges && !needsAuthorization(target));
  const isSingleResponse = !verifies && lacksValidator(version);
  const isResumable = !isSingleResponse || request.policy.resumes === true;
  const sources = byteSourcesOf(cache.upstream, target, {
    withMirrors: verifies,
    isResumable,
    continues: isSingleResponse && isResumable && head && version ? { head, version } : undefined,
    fields: negotiatedFields(target, arrived),
  });
  const buckets = verifies && !arrived ? bucketSources(cache.tier, target) : [];
  const recorded = awaiting.find(({ response }) => !response.via)?.version;

  const body: FillingBody = new FillingBody(transfer, request, {
    wanted,
    share: cache.pacing.shareFor(request),
    throttle: cache.pacing.throttleFor(request),
    hasJoined: running !== undefined,
    hasClaims: file.expectation.claims.length > 0,
    awaitsBucket: !request.policy.patient && buckets.some(({ withheld }) => withheld),
    lingers: storesWhole === true && request.policy.backgroundFill,
    mayRead: (held) =>
      (verifies || (version ?? held.version) === held.version) && mayRead(target, held, version),
    // Each request verifies the finished file against its own claims.
    accept: async (blob) => {
      const failure = await verifyBlob(cache.store.blobs, blob, file.expectation);
      if (failure) throw failure;
      const deliveries = transfer.deliveriesFor(body);
      const lacksEntry = (sent: string): boolean =>
        sent !== recorded || sent !== transfer.partial.version;
      if (wasClaimed(target)) bestEffort(() => cache.store.files.setClaimed(blob.sha256));
      recordDownload(
        cache,
        target,
        blob,
        deliveries,
        deliveries.filter((one) => one.sentAll && lacksEntry(one.version)),
      );
      updateEntries(cache, options.binds ?? []);
    },
  });

  // Someone else is fetching these very bytes already.
  const isRedundant =
    running !== undefined && !storesWhole && (!ranges || covers(partial?.expected ?? [], wanted));
  if (isRedundant) arrived?.reply.close();
  const opened =
    arrived && version !== undefined && !isRedundant
      ? { reply: arrived.reply, version, span: arrived.span }
      : undefined;
  transfer.join(body, [...buckets, ...sources], opened);
  const own = sources.length > 1 ? 'own-with-mirrors' : 'own';
  attempt.download = running ? 'joined' : isResumable ? own : 'unresumable';
  // Those who wait for this request can find its download now.
  cache.locks.release(attempt);

  const why =
    options.why ?? (isRedundant ? whyJoined(options) : whyDownloaded(target, partial, wanted));
  await body.started();
  return storedAnswer(target, {
    ...why,
    body,
    head,
    heldBefore: partial?.expected ?? [],
    isDecoded: body.isDecoded,
  });
}

function startTransfer(
  cache: CacheParts,
  target: Target,
  { partial: held, version, arrived, transient = false }: DownloadOptions,
): Transfer {
  const { store, inFlight } = cache;
  const { expectation } = target.file;
  const partial = held?.row ? store.partials.open(held.row) : store.partials.create();
  if (partial.heldBytes === 0) {
    const hasOneSize = !expectation.alternates?.length;
    partial.version = version;
    partial.size = arrived ? arrived.size : hasOneSize ? expectation.size : undefined;
  }
  partial.size ??= arrived?.size;
  if (expectation.claims.length > 0) partial.identity = digestNamesOf(target)[0];
  partial.private ||= target.isPrivate && arrived !== undefined;
  partial.transient = transient;
  partial.yields = target.request.policy.yields === true;
  const isAllComing = arrived !== undefined && arrived.span.end - arrived.span.start > FIRST_BYTES;
  return inFlight.start(
    partial,
    expectation,
    isAllComing ? undefined : deltaSourcesFor(cache, target),
  );
}

/**
 * Records the entries and claims of a finished download. `soleSenders` each sent the whole file, and
 * get an entry for it.
 */
export function recordDownload(
  cache: CacheParts,
  target: Target,
  blob: Blob,
  responses: readonly (Received & { sentAll?: boolean })[],
  soleSenders: readonly Received[],
): void {
  const { entries, blobs } = cache.store;
  const { sha256 } = blob;
  for (const sender of soleSenders) {
    if (!judgeStorability(target, sender, sender.head.receivedAt).store) continue;
    const own = ownEntry(target, sender, {
      version: validatedVersion(target, sender),
      blob: sha256,
    });
    updateEntries(
      cache,
      own.filter(({ key }) => !entries.under(key).some((known) => known.blob === sha256)),
    );
  }
  if (wasOwnDigest(target, sha256) && responses.some(({ credentialed }) => !credentialed))
    bestEffort(() => blobs.makePublic(sha256));
  const weakIdentity = weakIdentityOf(target);
  if (weakIdentity) bestEffort(() => blobs.addAlias(weakIdentity, sha256));
  if (target.file.expectation.claims.length > 0) {
    const name = target.file.name ?? responses.map(({ head }) => nameIn(head)).find(Boolean);
    const sentAll = responses.some((one) => one.sentAll ?? true);
    recordClaim(cache, target, blob, { name, isConfirmed: responses.length > 0, sentAll });
  }
  recordVersion(cache, target, blob);
  offerToBucket(cache.tier, target, blob, responses.length > 0);
}

/** Later requests for the same file must ask for the same representation. */
function negotiatedFields(target: Target, arrived: DownloadOptions['arrived']): Fields {
  const isCompressed = arrived && isCompressedOnRequest(arrived.reply.head, arrived.sent);
  const codings = isCompressed ? fieldLines(arrived.sent.fields, 'accept-encoding') : [];
  return [...acceptField(target), ...codings.map((value): Field => ['Accept-Encoding', value])];
}

function whyJoined({ partial, version }: DownloadOptions): Why {
  return version !== undefined && partial?.version === version
    ? JOINED
    : { basis: 'joined-by-digest', reason: `${JOINED_TRANSFER} of the same digest` };
}

function whyDownloaded(target: Target, partial: PartialState | undefined, wanted: Extents): Why {
  const heldBytes = byteCount(intersect(partial?.held ?? [], wanted));
  if (heldBytes > 0)
    return { basis: 'resumed', reason: `${formatSize(heldBytes)} were cached already` };
  return {
    basis: 'downloaded',
    reason: partial ? 'these bytes were not cached' : reasonForDownload(target),
  };
}

/** What would be downloaded, and from where. */
export function dryRun(
  target: Target,
  partial: PartialState | undefined,
  stated?: { size?: number; name?: string },
): Planned {
  const { expectation, name } = target.file;
  const shown = (url: HttpUrl): string =>
    url === target.url && target.redirects > 0 ? redactUrl(url.href) : url.href;
  return {
    kind: 'planned',
    url: target.url,
    name: name ?? stated?.name,
    size: expectation.size ?? stated?.size ?? partial?.size,
    claims: expectation.claims,
    heldBytes: byteCount(partial?.held ?? []),
    sources: sourceUrls(target).map(shown),
  };
}
