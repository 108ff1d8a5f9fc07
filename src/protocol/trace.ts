import type { Fields } from '../http/fields.js';

/** `POST /v1/trace` follows the requests whose network settings have this `traceId`; `/v1/trace/end` ends that. */
export interface TraceRequest {
  id: string;
}

/** No event holds a login, a cookie or the values of a query. */
export type TraceEvent =
  /** From now on nothing is missed. */
  | { type: 'listening' }
  | {
      type: 'request';
      method: string;
      url: string;
      proxy?: string;
      isRetry: boolean;
      fields: Fields;
    }
  | {
      type: 'response';
      url: string;
      status: number;
      statusText: string;
      isHttp2?: boolean;
      fields: Fields;
    }
  | { type: 'failure'; message: string }
  /** The reader fell behind, and this many events were left out. */
  | { type: 'skipped'; count: number };
