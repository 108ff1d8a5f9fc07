import type { Claim } from '../../formats/description.js';
import type { Span } from '../../http/extents.js';
import type { Fields } from '../../http/fields.js';
import type { StoredResponse } from '../../http/freshness.js';
import type { HttpUrl } from '../../http/url.js';
import type { Basis, Planned } from '../messages/answer.js';
import type { UrlRecord } from '../shared/records.js';
import type { ClaimRecord } from '../store/index/claims.js';
import type { Entry } from '../store/index/entries.js';
import type { Asking, Received } from './hop.js';
import type { Lock } from './sharing/cache-lock.js';
import type { PartialState } from './sharing/in-flight.js';

/** What to do next. After a plan that gives no answer, the flow looks up and decides again. */
export type Plan =
  | ServeBlob
  | TransferPlan
  | Forward
  | AskSharedTier
  | Fill
  /** The destination may be the claimed file already. */
  | { action: 'import'; path: string; claim: Claim }
  /** A stored redirect or error is acted on as if it had just come. */
  | { action: 'follow'; head: StoredResponse }
  /** Offline: a stored response that has no body. */
  | { action: 'replay'; head: StoredResponse }
  /** For its pieces and mirrors. */
  | { action: 'read-metalink'; url: HttpUrl }
  /** A dry run ends here. */
  | { action: 'report'; answer: Planned }
  /** A partial that is being put away can be neither joined nor opened. */
  | { action: 'await-transfer'; partial: PartialState }
  /** Another request is asking what this one would ask. */
  | { action: 'await-lock'; lock: Lock; timeoutMs: number }
  /** Background work lets a watched download go first. */
  | { action: 'yield' };

/** What to do with a response whose body is the answer, now that its head is known. */
export type BodyPlan = (
  | ServeBlob
  | Extract<Plan, { action: 'import' | 'read-metalink' | 'report' | 'await-transfer' }>
  | TransferPlan
  | AskSharedTier
  | { action: 'relay'; reason: string }
  /** A HEAD has shown nothing that is held. */
  | { action: 'ask-for-body' }
  /** A small file that came with its head has nothing left to resume, share or pace. */
  | { action: 'store' }
) & {
  /** An entry that this response has superseded without leaving one of its own. */
  obsolete?: Entry;
  /** For a body that is not kept. */
  entries?: readonly Entry[];
};

export interface Why {
  basis: Basis;
  reason: string;
}

export interface ServeBlob extends Why {
  action: 'serve-blob';
  sha256: string;
  /** The URL's own response, if there is one. Nobody else's headers are passed on. */
  head?: StoredResponse;
  /** The claim that named the blob, if an entry did not. */
  claim?: Claim;
  /** Offline: what was said of the URL last time. */
  remembered?: ClaimRecord;
  /** Stored once the blob has turned out sound. */
  binds?: readonly Entry[];
  /** The key of an entry to revalidate behind the answer. */
  revalidates?: string;
}

/** Joins the transfer of a partial, starting one, and the partial too, if need be. */
export interface TransferPlan {
  action: 'transfer';
  partial: PartialState | undefined;
  /** Unless the outcome says it all. */
  why?: Why;
  /** The version that the URL has, if it has been asked or has an entry. */
  version?: string;
  head?: StoredResponse;
  /** Where the response that has just come belongs. */
  body?: { span: Span; size: number | undefined };
  /** A whole response to a range is stored whole. */
  storesWhole?: boolean;
  /** Stored once the file is verified. */
  binds?: readonly Entry[];
  /** Deleted once it is delivered. */
  transient?: boolean;
  /** The bytes held of its version are of another length, and so of another file. */
  retiresVersion?: boolean;
  /** The entries whose body this will be. */
  awaiting?: readonly Entry[];
  revalidates?: string;
}

/** For the record of a resource or, without one, for the blob of the expected digest. */
export interface AskSharedTier {
  action: 'ask-shared-tier';
  resource?: string;
  /** The origin's response, if it has come already. */
  received?: Received;
}

/** Takes the whole file from the shared tier, so that ranges can be served from verified bytes. */
export interface Fill {
  action: 'fill';
}

export interface Forward {
  action: 'forward';
  request: OriginRequest;
  /** Whoever would ask the same waits for this answer instead. */
  locks: readonly Lock[];
  fallback: Entry | undefined;
}

/** One request to the origin. */
export interface OriginRequest {
  method: 'GET' | 'HEAD';
  /** Beside the requester's own. */
  fields: Fields;
  range: string | undefined;
  /** The entry that a 304 would confirm. */
  validates: Entry | undefined;
  /** Or else the shared tier's record that it would. */
  confirms: UrlRecord | undefined;
  asking: Asking;
}
