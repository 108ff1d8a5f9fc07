import { SemelError } from '../../../errors.js';
import type { Host } from '../../upstream/hosts.js';
import type { RetryBudget } from './retry-budget.js';

const FAILURES_SHOWN = 3;

/** A source that could be asked next: for a request's first response, or for part of a transfer. */
export interface Candidate {
  readonly host: Host;
  readonly budget: RetryBudget;
  /** Bytes a second, once measured. */
  readonly rate?: number;
}

/**
 * Best first: hosts that have been answering, then the fewest failures, then the fastest. An untried
 * source counts as half as fast as the best one. Ties keep the given order, which is that of priority.
 */
export function ranked<T extends Candidate>(candidates: readonly T[], bestRate = 0): T[] {
  const untried = bestRate / 2 + 1;
  return candidates.toSorted(
    (a, b) =>
      Number(a.host.isShunned) - Number(b.host.isShunned) ||
      a.budget.failures - b.budget.failures ||
      (b.rate ?? untried) - (a.rate ?? untried),
  );
}

/** The failures of several sources as one. Wrong bytes outrank a network fault. */
export function combinedFailure(failures: readonly SemelError[]): SemelError | undefined {
  const distinct = [...new Map(failures.map((failure) => [failure.message, failure])).values()];
  const leading = distinct.find(({ code }) => code.endsWith('-mismatch')) ?? distinct[0];
  if (!leading || distinct.length === 1) return leading;
  const messages = [leading, ...distinct.filter((failure) => failure !== leading)].map(
    ({ message }) => message,
  );
  const more =
    messages.length > FAILURES_SHOWN ? `; and ${messages.length - FAILURES_SHOWN} more` : '';
  const message = `no source delivered the file: ${messages.slice(0, FAILURES_SHOWN).join('; ')}${more}`;
  return new SemelError(leading.code, message, { hint: leading.hint, cause: leading });
}
