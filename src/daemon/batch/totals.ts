import { exitCodeOf } from '../../errors.js';
import type { FileResult } from '../../protocol/fetch.js';
import type { Amount, JobTotals } from '../../protocol/jobs.js';

export const NOTHING: Readonly<Amount> = { files: 0, bytes: 0, unsized: 0 };

export function emptyTotals(): JobTotals {
  return { byStatus: {}, networkBytes: 0, sharedBytes: 0, excluded: 0 };
}

/** Adds a file of this size to an amount, or with -1 takes it away. */
export function withFile(amount: Amount, size: number | null | undefined, sign = 1): Amount {
  return {
    files: amount.files + sign,
    bytes: amount.bytes + sign * (size ?? 0),
    unsized: amount.unsized + (typeof size === 'number' ? 0 : sign),
  };
}

export function countPending({ byStatus }: JobTotals, size: number | null, sign: 1 | -1): void {
  byStatus.pending = withFile(byStatus.pending ?? NOTHING, size, sign);
}

export function countResult(totals: JobTotals, result: FileResult): void {
  const { status, size, networkBytes, sharedBytes, error } = result;
  totals.byStatus[status] = withFile(totals.byStatus[status] ?? NOTHING, size);
  totals.networkBytes += networkBytes;
  totals.sharedBytes = (totals.sharedBytes ?? 0) + sharedBytes;
  if (error && (!totals.worst || exitCodeOf(error.code) > exitCodeOf(totals.worst))) {
    totals.worst = error.code;
  }
}

export function sumOf({ byStatus }: JobTotals, field: keyof Amount): number {
  return Object.values(byStatus).reduce((sum, amount) => sum + amount[field], 0);
}
