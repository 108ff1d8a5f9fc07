import { Args } from '@oclif/core';
import { fileTable, summarise } from '../../cli/cache/file-table.js';
import { SemelCommand } from '../../cli/command.js';
import type { CachedFile, ListEvent } from '../../protocol/cache.js';

export default class List extends SemelCommand {
  static override summary = 'List the cached files, whole and partial, the last used first.';
  static override examples = [
    '<%= config.bin %> cache list',
    "<%= config.bin %> cache list '*.iso'",
  ];

  static override args = {
    glob: Args.string({
      description: 'Words of a URL or a file name, a glob, or a digest.',
      ignoreStdin: true,
    }),
  };

  async run(): Promise<{ files: CachedFile[] }> {
    const { args } = await this.parse(List);
    const files: CachedFile[] = [];
    for await (const event of this.daemon.successes<ListEvent>('/v1/cache/list', args)) {
      if (event.type === 'file') files.push(event.file);
    }
    files.sort((a, b) => Date.parse(b.lastUsed) - Date.parse(a.lastUsed));
    if (files.length > 0 && !this.jsonEnabled()) this.log(await fileTable(files));
    this.log(summarise(files));
    return { files };
  }
}
