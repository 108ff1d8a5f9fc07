import { Args, Flags } from '@oclif/core';
import { SemelCommand } from '../cli/command.js';
import { loadConfiguration } from '../cli/nginx/conf-files.js';
import { drawMatch, drawTables } from '../cli/nginx/draw-names.js';
import { raiseExitCode, warn } from '../cli/terminal.js';
import { isHttpUrl, parseUrl } from '../http/url.js';
import { listenersOf } from '../nginx/conf/listeners.js';
import { inspectNames, type Inspection } from '../nginx/names/inspect.js';
import type { InspectTrieRequest } from '../protocol/nginx.js';

const NO_RULES = `There are no host rules, so every host gets the default settings.
This command shows which rule a host would get. Add one to config.toml:

  [[rule]]
  hosts = ["*.example.org"]

Or try names without a rule:

  semel inspect-trie www.example.org --pattern '*.example.org'
  semel inspect-trie www.example.org --nginx-conf /etc/nginx/nginx.conf`;
const NO_NAMES = 'No server has a server_name, so each port has only its default server.';

export default class InspectTrie extends SemelCommand {
  static override summary = 'Show which rule or nginx server_name a host matches, and why.';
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
      this.log(describe(inspection, flags['nginx-conf']));
    }
    return inspection;
  }

  private async inspect(hosts: string[], patterns?: string[], conf?: string): Promise<Inspection> {
    if (conf !== undefined) {
      const { servers } = await loadConfiguration(conf);
      return inspectNames(listenersOf(servers), hosts);
    }
    const names = patterns?.map((pattern) => ({ pattern }));
    if (names) return inspectNames([{ addresses: [], names }], hosts);
    return this.daemon.call('/v1/inspect-trie', { hosts } satisfies InspectTrieRequest);
  }
}

function describe(inspection: Inspection, conf: string | undefined): string {
  const { exact, head, tail, regex, matches } = inspection;
  const traces = matches.map(drawMatch);
  if ([exact, head, tail, regex].some((table) => table.length > 0)) {
    return [drawTables(inspection), ...traces].join('\n\n');
  }
  return [conf === undefined ? NO_RULES : NO_NAMES, ...traces].join('\n\n');
}

function hostAndPort(url: string): string {
  const { host, port } = parseUrl(url);
  return `${host}:${port}`;
}
