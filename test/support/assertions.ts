import assert from 'node:assert/strict';
import { sha256, type Content } from './bytes.js';

/** Compares by hash, so that a failure does not print megabytes. */
export function assertDelivered(
  result: { bytes: Buffer; error?: { message: string } },
  expected: Content,
): void {
  assert.equal(result.error?.message, undefined);
  assert.equal(result.bytes.length, expected.length);
  assert.equal(sha256(result.bytes), sha256(expected));
}

export function assertAtMost(actual: number, limit: number): void {
  assert.ok(actual <= limit, `${actual} is more than ${limit}`);
}
