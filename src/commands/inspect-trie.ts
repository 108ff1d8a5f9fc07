import { Args, Flags } from '@oclif/core';
import { SemelCommand } from '../cli/command.js';
import { readListeners } from '../cli/nginx/conf-files.js';
import { drawTables } from '../cli/nginx/draw-tables.js';
import { drawMatch } from '../cli/nginx/draw-trace.js';
import { raiseExitCode, warn } from '../cli/terminal.js';
import { isHttpUrl, parseUrl } from '../http/url.js';
import { inspectNames, type Inspection } from '../nginx/names/inspect.js';
import type { InspectTrieRequest } from '../protocol/nginx.js';

export default class InspectTrie extends SemelCommand {
  static override summary = 'Draw the host tables, and trace hosts through them as nginx would.';
  static override description =
    "Shows the daemon's rules, unless patterns or an nginx configuration are given. Exits 1 if a host matches nothing.";
  static override examples = [
    '<%= config.bin %> inspect-trie dl.example.org',
    "<%= config.bin %> inspect-trie www.example.org --pattern '*.example.org' --pattern 'www.*'",
    '<%= config.bin %> inspect-trie www.example.org:443 --nginx-conf /etc/nginx/nginx.conf',
  ];

  static override strict = false;
  static override args = {
    host: Args.string({
      description: 'A host to trace, with or without a port.',
      ignoreStdin: true,
    }),
  };

  static override flags = {
    pattern: Flags.string({
      multiple: true,
      multipleNonGreedy: true,
      helpValue: 'PATTERN',
      summary: 'A name as in server_name.',
    }),
    'nginx-conf': Flags.string({
      exclusive: ['pattern'],
      helpValue: 'FILE',
      summary: 'Read the server names of this nginx configuration.',
    }),
  };

  async run(): Promise<Inspection> {
    const { argv, flags } = await this.parse(InspectTrie);
    const hosts = argv.map(String).map((text) => (isHttpUrl(text) ? hostAndPort(text) : text));
    const inspection = await this.inspect(hosts, flags.pattern, flags['nginx-conf']);
    if (inspection.matches.some(({ table }) => table === null)) raiseExitCode({ code: 'no-match' });
    if (!this.jsonEnabled()) {
      for (const warning of inspection.warnings) warn(warning);
      this.log([drawTables(inspection), ...inspection.matches.map(drawMatch)].join('\n\n'));
    }
    return inspection;
  }

  private async inspect(hosts: string[], patterns?: string[], conf?: string): Promise<Inspection> {
    if (conf !== undefined) return inspectNames(await readListeners(conf), hosts);
    const names = patterns?.map((pattern) => ({ pattern }));
    if (names) return inspectNames([{ addresses: [], names }], hosts);
    return this.daemon.call('/v1/inspect-trie', { hosts } satisfies InspectTrieRequest);
  }
}

function hostAndPort(url: string): string {
  const { host, port } = parseUrl(url);
  return `${host}:${port}`;
}
