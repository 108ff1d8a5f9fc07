import { Readable } from 'node:stream';
import { hasCode } from '../../errors.js';
import type { Relayed } from '../messages/answer.js';
import { SourceFailure } from '../upstream/failure.js';

/** Object stores answer 403 for a file that they lack. */
const MISSING_STATUSES = [403, 404, 410];

export function isMissing(error: unknown): boolean {
  if (error instanceof SourceFailure) return MISSING_STATUSES.includes(error.status ?? 0);
  return error instanceof Error && isMissing(error.cause);
}

/** The mirrors lack it, or have other bytes than its index says. */
export function isLost(error: unknown): boolean {
  return isMissing(error) || hasCode(error, 'digest-mismatch', 'size-mismatch');
}

/** The mirror lacks it or, offline, the cache does. */
export function isAbsent(error: unknown): boolean {
  return isMissing(error) || hasCode(error, 'not-cached');
}

/** For `catch`, where a file need not exist. */
export function unlessAbsent(error: unknown): undefined {
  if (!isAbsent(error)) throw error;
  return undefined;
}

/** No mirror answered, and the cache had nothing. */
export function isUnavailable(error: unknown): boolean {
  return hasCode(error, 'network', 'timeout', 'not-cached');
}

export function notFound(key: string, reason: string, now: number): Relayed {
  const fields = [['Content-Length', '0'] as const, ['Cache-Control', 'no-store'] as const];
  const head = { status: 404, fields, requestedAt: now, receivedAt: now };
  return { kind: 'relayed', reason, head, chunks: Readable.from([]), key, close: () => undefined };
}
