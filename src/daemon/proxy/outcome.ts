import { memoizeByText } from '../../http/memo.js';
import type { CacheStatus } from '../../protocol/fetch.js';
import { statusOf, type Basis, type Relayed, type Stored } from '../messages/answer.js';

/** What became of a request, for `Cache-Status`, the access log and the metrics alike. */
export interface Outcome {
  status: CacheStatus | 'passed' | 'tunnelled' | 'purged' | 'failed';
  reason: string;
  /** The same in the terms of RFC 9211 §2. */
  parameters?: string;
}

export const CLIENT_LEFT: Outcome = { status: 'failed', reason: 'the client left' };

const PARAMETERS: Record<Basis, string> = {
  hit: 'hit',
  'digest-hit': 'hit',
  stale: 'hit',
  revalidated: 'fwd=stale; fwd-status=304',
  downloaded: 'fwd=miss; stored',
  resumed: 'fwd=partial; stored',
  joined: 'fwd=miss; collapsed',
  'joined-by-digest': 'fwd=miss; collapsed',
};

export function outcomeOf(answer: Stored | Relayed): Outcome {
  const { reason } = answer;
  if (answer.kind === 'relayed') return { status: 'passed', reason, parameters: 'fwd=miss' };
  return { status: statusOf(answer.basis, 0), reason, parameters: PARAMETERS[answer.basis] };
}

/** RFC 9651 §3.3.3: a string is printable ASCII. */
const escaped = memoizeByText((text) =>
  text.replace(/[^\x20-\x7e]/g, '?').replace(/["\\]/g, '\\$&'),
);

export function formatCacheStatus({ status, reason, parameters }: Outcome): string {
  const detail = `${status}: ${escaped(reason)}`;
  return `semel; ${parameters ? `${parameters}; ` : ''}detail="${detail}"`;
}
