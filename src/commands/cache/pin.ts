import { summarise } from '../../cli/cache/file-table.js';
import { TargetsCommand } from '../../cli/cache/targets-command.js';
import type { PinResult } from '../../protocol/cache.js';

export default class Pin extends TargetsCommand {
  static override summary = 'Keep files from being evicted.';
  static override examples = ["<%= config.bin %> cache pin https://example.org/disk.iso '*.zim'"];

  async run(): Promise<PinResult> {
    const result = await this.apply('pin');
    this.log(`Pinned ${summarise(result.files)}`);
    return result;
  }
}
