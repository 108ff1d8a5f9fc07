import { exchange, readJson } from '../client/transport.js';
import { counted } from '../formats/units.js';
import type { SharedStatus } from '../protocol/shared.js';
import { readNetworkSettings } from './network-flags.js';

/** Null without a tier, and from a daemon that is too old to have one. */
export async function sharedStatus(socket: string): Promise<SharedStatus | null> {
  const answer = exchange(socket, '/v1/shared/status', { network: readNetworkSettings({}) });
  const status = await readJson<{ shared: SharedStatus | null }>(answer).catch(() => undefined);
  return status?.shared ?? null;
}

/** For `formatFacts`. */
export function describeShared(status: SharedStatus | null): string[] {
  if (!status) return [];
  const { url, endpoint, write, digestsOnly, waitingUploads, problem } = status;
  const facts = [
    `${url} at ${endpoint}`,
    !write && 'read-only',
    digestsOnly ? 'digests only' : 'by URL too, trusting whoever can write to it',
    waitingUploads > 0 && `${counted(waitingUploads, 'upload')} waiting`,
  ];
  return [facts.filter(Boolean).join(', '), ...(problem ? [problem] : [])];
}
