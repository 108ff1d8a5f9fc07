import { SemelCommand } from '../../cli/command.js';
import { describeShared, sharedStatus } from '../../cli/shared-status.js';
import { formatFacts, formatTable } from '../../cli/table.js';
import { paint } from '../../cli/terminal.js';
import { counted, formatShare, formatSize } from '../../formats/units.js';
import type { CacheStats, SavingReason } from '../../protocol/cache.js';
import type { DaemonInfo } from '../../protocol/daemon.js';
import type { SharedStatus } from '../../protocol/shared.js';

const REASONS: [SavingReason, string][] = [
  ['digest-hit', 'a file with the same digest was cached'],
  ['hit', 'the cached copy was fresh'],
  ['revalidated', 'the origin confirmed the cached copy'],
  ['stale', 'a stale copy was used'],
  ['shared-transfer', 'the bytes were already on their way'],
  ['resumed', 'part of the file was cached'],
  ['older-version', 'an older version had these parts'],
];

export default class Stats extends SemelCommand {
  static override summary = 'Show how many bytes the cache has saved, and what it holds.';
  static override examples = ['<%= config.bin %> cache stats'];

  async run(): Promise<CacheStats & { shared: SharedStatus | null }> {
    await this.parse(Stats);
    const stats = await this.daemon.call<CacheStats>('/v1/cache/stats', {});
    const shared = await sharedStatus((await this.daemon.call<DaemonInfo>('/v1/version')).socket);
    const { savedBytes, networkBytes, sharedBytes, uploadedBytes, savedByReason } = stats;
    const share =
      savedBytes > 0
        ? ` (${formatShare(savedBytes, savedBytes + networkBytes + sharedBytes)} of all that was asked for)`
        : '';
    this.log(`${paint('bold', `${formatSize(savedBytes)} saved`)}${share}`);
    const rows = REASONS.filter(([reason]) => savedByReason[reason] > 0).map(
      ([reason, meaning]) => [reason, formatSize(savedByReason[reason]), meaning],
    );
    if (rows.length > 0) {
      const table = await formatTable(
        [{ title: 'Reason' }, { title: 'Saved', align: 'right' }, { title: 'Meaning' }],
        rows,
      );
      // Without the blank line, the totals below read as more rows of the table.
      this.log(`${table}\n`);
    }
    this.log(
      formatFacts({
        downloaded: formatSize(networkBytes),
        shared: [
          ...describeShared(shared),
          ...(shared || sharedBytes + uploadedBytes > 0
            ? [`${formatSize(sharedBytes)} taken from it, ${formatSize(uploadedBytes)} uploaded`]
            : []),
        ],
        tunnelled:
          stats.tunnelledBytes > 0 ? `${formatSize(stats.tunnelledBytes)}, uncached` : null,
        cached: `${formatSize(stats.heldBytes)} of at most ${formatSize(stats.maxSize)}`,
        pinned: stats.pinnedBytes > 0 ? formatSize(stats.pinnedBytes) : null,
        contents: [
          counted(stats.blobs, 'whole file'),
          counted(stats.partials, 'partial file'),
          counted(stats.entries, 'response'),
        ].join(', '),
        evicted:
          stats.evictedFiles > 0
            ? `${counted(stats.evictedFiles, 'file')}, ${formatSize(stats.evictedBytes)}`
            : null,
      }),
    );
    return { ...stats, shared };
  }
}
