import type { Consumer } from '../messages/answer.js';
import { withPolicy } from '../messages/request.js';
import type { Blob } from '../store/files/blob.js';
import type { HeldFile } from '../store/index/generations.js';
import type { Store } from '../store/store.js';
import type { Client } from './parts.js';

/** Keeps a blob from eviction while it is used. Nothing is learnt from one that is private or gone. */
export async function withPublicBlob(
  store: Store,
  sha256: string,
  use: (blob: Blob) => Promise<void>,
): Promise<void> {
  const blob = await store.blobs.lease(sha256);
  try {
    if (blob && !blob.private) await use(blob);
  } finally {
    blob?.release();
  }
}

/**
 * Answers with a held blob, without the network. It goes through `get`, which decides who may have it. With a
 * head, it is given as that earlier response, and marked as stale.
 */
export function serveHeld<T>(
  { request, get }: Client,
  { blob, head }: Pick<HeldFile, 'blob'> & Partial<HeldFile>,
  reason: string,
  consume: Consumer<T>,
): Promise<T> {
  const claims = [{ algorithm: 'sha-256', hex: blob, author: 'repository' } as const];
  const offline = withPolicy(request, { offline: true, refresh: false });
  const stale = head && ({ basis: 'stale', head } as const);
  return get({ ...offline, expectation: { claims } }, (answer) =>
    consume(answer.kind === 'stored' ? { ...answer, reason, ...stale } : answer),
  );
}
