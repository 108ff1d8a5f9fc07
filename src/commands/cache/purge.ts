import { fileTable } from '../../cli/cache/file-table.js';
import { TargetsCommand } from '../../cli/cache/targets-command.js';
import { counted, formatSize } from '../../formats/units.js';
import type { PurgeResult } from '../../protocol/cache.js';

export default class Purge extends TargetsCommand {
  static override summary = 'Remove files from the cache, pinned or not.';
  static override description =
    'A URL goes with its variants and ranges. The bytes stay if another URL leads to them; purge their digest to remove them too.';
  static override examples = [
    '<%= config.bin %> cache purge https://example.org/disk.iso',
    "<%= config.bin %> cache purge 'https://example.org/nightly/*' sha-256=HEX",
    '<%= config.bin %> cache purge --all',
  ];

  async run(): Promise<PurgeResult> {
    const result = await this.apply<PurgeResult>('purge');
    const forgotten =
      result.entries > 0 ? `, ${counted(result.entries, 'response')} forgotten` : '';
    this.log(`${formatSize(result.freedBytes)} freed${forgotten}`);
    if (result.kept.length > 0)
      this.log(`Kept, because other URLs lead to them:\n${await fileTable(result.kept)}`);
    return result;
  }
}
