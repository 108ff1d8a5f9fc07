import { SemelError } from '../../errors.js';
import type { Claim } from '../../formats/description.js';
import { fieldValue, type Fields, type ResponseHead } from '../../http/fields.js';
import { isPayload } from '../../http/statuses.js';
import type { HttpUrl } from '../../http/url.js';
import { withPolicy, type CacheRequest } from '../messages/request.js';
import { RangeNotSatisfiable } from '../cache/wanted.js';
import { deliver, type Retrieval } from './delivery.js';
import { fieldsAboutFile } from './redirect-fields.js';

export interface RedirectTarget {
  redirect: ResponseHead;
  claims: readonly Claim[];
  reason: string;
  /** The URL whose transfer is thought to bring the bytes, if they are not known by their digest. */
  arrivingFrom?: HttpUrl;
}

/** Answers with the bytes that a redirect names. False if they cannot be had after all. */
export async function serveInPlace(retrieval: Retrieval, target: RedirectTarget): Promise<boolean> {
  const { cache, exchange } = retrieval;
  const { claims, reason, arrivingFrom } = target;
  const hasIfRange = fieldValue(retrieval.request.conditions ?? [], 'if-range') !== undefined;
  const request: CacheRequest = {
    ...withPolicy(retrieval.request, {
      redirects: 'follow',
      mirrorLists: 'ignore',
      refresh: false,
    }),
    ...(arrivingFrom && { url: arrivingFrom, sources: [arrivingFrom] }),
    expectation: { claims },
    // The client's validators are those of some mirror, and cannot be compared with anything here.
    conditions: [],
    ranges: hasIfRange ? undefined : retrieval.ranges,
  };
  try {
    return await cache.serve(request, async (answer) => {
      if (answer.kind !== 'stored' || !isPayload(answer.head)) return false;
      const now = cache.now();
      const head = { status: 200, fields: fieldsOf(target), requestedAt: now, receivedAt: now };
      const basis = answer.basis === 'joined' ? 'joined-by-digest' : answer.basis;
      await deliver(
        { cache, exchange, request, ranges: request.ranges },
        { ...answer, head, basis, reason },
      );
      return true;
    });
  } catch (error) {
    const isFinal = exchange.status !== undefined || error instanceof RangeNotSatisfiable;
    if (isFinal || !(error instanceof SemelError)) throw error;
    return false;
  }
}

/** No mirror's headers: a mirror does not speak for the redirecting URL. */
function fieldsOf({ redirect }: RedirectTarget): Fields {
  return [
    ['Content-Type', 'application/octet-stream'],
    ['Cache-Control', 'no-cache'],
    ...fieldsAboutFile(redirect.fields),
  ];
}
