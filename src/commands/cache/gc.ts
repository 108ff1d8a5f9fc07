import { SemelCommand } from '../../cli/command.js';
import { counted, formatSize } from '../../formats/units.js';
import type { GcResult } from '../../protocol/cache.js';

export default class Gc extends SemelCommand {
  static override summary = 'Apply max_size, min_free and inactive now, and remove stray files.';
  static override examples = ['<%= config.bin %> cache gc'];

  async run(): Promise<GcResult> {
    await this.parse(Gc);
    const result = await this.daemon.call<GcResult>('/v1/cache/gc', {});
    const removed = [
      `${counted(result.evictedFiles, 'file')} evicted`,
      counted(result.strayFiles, 'stray file'),
      counted(result.entries, 'unused response'),
    ];
    this.log(`${formatSize(result.freedBytes)} freed: ${removed.join(', ')}`);
    return result;
  }
}
