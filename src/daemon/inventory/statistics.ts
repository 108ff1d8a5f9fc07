import type { CacheStats, SavingReason } from '../../protocol/cache.js';
import type { Basis } from '../messages/answer.js';
import type { Store } from '../store/store.js';

export function statisticsOf(store: Store): CacheStats {
  const totals = store.counters.totals();
  const total = (name: string): number => totals.get(name) ?? 0;
  const saved = (basis: Basis): number => total(`saved:${basis}`);
  const savedByReason: Record<SavingReason, number> = {
    'digest-hit': saved('digest-hit'),
    hit: saved('hit'),
    revalidated: saved('revalidated'),
    stale: saved('stale'),
    'shared-transfer': saved('joined') + saved('joined-by-digest'),
    resumed: saved('resumed'),
    'older-version': total('saved:reused'),
  };
  const requests = [...totals].filter(([name]) => name.startsWith('requests:'));
  return {
    savedBytes: Object.values(savedByReason).reduce((sum, bytes) => sum + bytes),
    savedByReason,
    networkBytes: total('network'),
    sharedBytes: total('shared'),
    uploadedBytes: total('uploaded'),
    tunnelledBytes: total('tunnelled'),
    requests: requests.reduce((sum, [, count]) => sum + count, 0),
    heldBytes: store.files.heldBytes,
    maxSize: store.settings().maxSize,
    ...store.files.census(),
    entries: store.entries.count(),
    evictedFiles: total('evicted-files'),
    evictedBytes: total('evicted-bytes'),
  };
}
