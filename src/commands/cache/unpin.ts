import { summarise } from '../../cli/cache/file-table.js';
import { TargetsCommand } from '../../cli/cache/targets-command.js';
import type { PinResult } from '../../protocol/cache.js';

export default class Unpin extends TargetsCommand {
  static override summary = 'Let pinned files be evicted again.';
  static override examples = ["<%= config.bin %> cache unpin https://example.org/disk.iso '*.zim'"];

  async run(): Promise<PinResult> {
    const result = await this.apply('unpin');
    this.log(`Unpinned ${summarise(result.files)}`);
    return result;
  }
}
