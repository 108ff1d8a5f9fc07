import { Args, Flags } from '@oclif/core';
import { batchFlags, signatureFlags } from '../cli/flags.js';
import { SemelCommand } from '../cli/command.js';
import { fetchAll } from '../cli/fetch/fetch-all.js';
import { lookupFlags, readLookupFlags } from '../cli/fetch/flags.js';
import { listedItems, listFlag } from '../cli/fetch/list.js';
import { commandWithoutFiles } from '../cli/fetch/retry.js';
import { inOwnSpelling } from '../cli/foreign-flags.js';
import { networkFlags, readNetworkSettings } from '../cli/network-flags.js';
import { readOutputFlag } from '../cli/output.js';
import { warn } from '../cli/terminal.js';
import { Destinations } from '../client/fetch/destination.js';
import { assertOneFile } from '../client/fetch/fetch-item.js';
import { itemsOf, seedPath, userSpec, withUserSpec, type Item } from '../client/fetch/items.js';
import { Sums } from '../client/fetch/sums.js';
import { assertWorkingDirectory } from '../client/output/paths.js';
import { readSigning } from '../client/signatures/signing.js';
import { DownloadClient } from '../client/temporary-cache.js';
import { SemelError } from '../errors.js';
import { isMetalinkName } from '../formats/metalink/media-type.js';
import type { FileSpec } from '../protocol/fetch.js';

export default class Fetch extends SemelCommand {
  static override summary = 'Download files, unless their bytes are already here.';
  static override description = `A file is named by -o, else by its Metalink, else by Content-Disposition, else by its URL. A name that you typed is replaced atomically. One that a server or document chose never replaces a different file without --force.`;
  static override usage = 'fetch (URL | FILE.meta4)... [-i LIST] [FLAGS]';
  static override examples = [
    '<%= config.bin %> fetch https://example.org/disk.iso',
    '<%= config.bin %> fetch https://example.org/disk.iso --checksum sha-256=HEX',
    '<%= config.bin %> fetch https://example.org/disk.iso --sums https://example.org/SHA256SUMS',
    '<%= config.bin %> fetch release.meta4 -d downloads --location de',
    '<%= config.bin %> fetch -i urls.txt -d downloads -j 16',
    '<%= config.bin %> fetch https://example.org/source.tar.gz -o - | tar xz',
  ];

  static override args = {
    source: Args.string({
      description: 'A URL, or a Metalink or .zsync on disk; - is a Metalink on standard input.',
      multiple: true,
      ignoreStdin: true,
    }),
  };

  static override flags = {
    'input-file': listFlag,
    output: Flags.string({
      char: 'o',
      helpValue: 'FILE',
      summary: 'Write here; - is standard output.',
    }),
    dir: Flags.string({
      char: 'd',
      charAliases: ['P'],
      helpValue: 'DIR',
      summary: 'Write into this directory; -P is the same.',
    }),
    'trust-server-names': Flags.boolean({ summary: "Name a file after the last redirect's URL." }),
    'remote-time': Flags.boolean({ char: 'R', summary: "Give the file the server's date." }),
    force: Flags.boolean({
      summary:
        'Save what is refused: a web page for a file, a dot file from a list, or a name that a server chose over another file.',
    }),
    continue: Flags.boolean({
      char: 'c',
      summary:
        'Also resume a shorter file here, or without a strong validator, if the last bytes match and the server shows no change.',
    }),
    checksum: Flags.string({ helpValue: 'DIGEST', summary: 'The digest that the file must have.' }),
    sums: Flags.string({
      multiple: true,
      multipleNonGreedy: true,
      helpValue: 'FILE|URL',
      summary: 'Verify each file by its name in this checksum list.',
    }),
    mirror: Flags.string({
      multiple: true,
      multipleNonGreedy: true,
      helpValue: 'URL',
      summary: 'Another URL of the same file.',
    }),
    seed: Flags.string({
      helpValue: 'FILE',
      exclusive: ['no-delta'],
      summary: 'An older version to take unchanged parts from.',
    }),
    'no-cache': Flags.boolean({
      exclusive: ['offline'],
      summary: 'Neither read nor fill the cache.',
    }),
    'follow-redirects': Flags.boolean({ char: 'L', summary: "Always on; taken for curl's sake." }),
    ...signatureFlags,
    ...lookupFlags,
    ...batchFlags,
    ...networkFlags,
  };

  async run(): Promise<void> {
    const { args, flags, raw } = await this.parse(Fetch, inOwnSpelling(this.argv, Fetch.flags));
    const { force, jobs, quiet, 'dry-run': dryRun, 'input-file': lists = [] } = flags;
    if ((args.source ?? []).length + lists.length === 0) {
      const hint = 'Give a URL, a Metalink or -i LIST; see `semel fetch --help`.';
      throw new SemelError('usage', 'there is nothing to fetch', { hint });
    }
    const json = this.jsonEnabled();
    const target = readOutputFlag(flags.output, json);
    if (typeof target !== 'object') assertWorkingDirectory();
    const output = {
      output: target,
      directory: flags.dir ?? '.',
      force,
      dryRun,
      remoteTime: flags['remote-time'],
      trustServerNames: flags['trust-server-names'],
    };
    const given = userSpec(flags.checksum, flags.mirror);
    const network = readNetworkSettings(flags);

    const items: Item[] = [];
    for (const source of args.source ?? []) {
      const listed = await itemsOf(source);
      assertOneFile(listed.length, given, output);
      const mayBeName = items.length > 0 && !source.includes('://') && !isMetalinkName(source);
      for (const item of listed)
        items.push(withUserSpec(mayBeName ? suggestingOutput(item) : item, given));
    }
    const all = withLists(items, lists, given);
    // These two are for one file, whereas several URLs may well share one checksum.
    const single = { userMirrors: given.userMirrors };
    const isForOne = flags.output !== undefined || flags.mirror !== undefined;
    const only = isForOne ? await collect(all) : undefined;
    assertOneFile(only?.length ?? 0, single, output);

    const { interrupted } = this;
    const temporary = flags['no-cache'] ? 'always' : flags.offline ? 'never' : 'if-needed';
    this.useClient(new DownloadClient(temporary, this.directories, interrupted, warn));
    const { daemon } = this;
    const shared = flags['no-cache'] ? undefined : network.shared;
    const traceId = await this.traceId(flags);
    const lookup = { ...readLookupFlags(flags), network: { ...network, shared, traceId } };
    const request = {
      ...lookup,
      resume: flags.continue,
      seed: seedPath(flags.seed),
      ...(await readSigning(flags, { daemon, request: lookup })),
    };
    const isAlone = (only ?? items).length === 1 && (only !== undefined || lists.length === 0);
    const sums = flags.sums && (await Sums.read(flags.sums, isAlone, { daemon, request }));
    const command = commandWithoutFiles(raw, Fetch.flags);
    const context = { daemon, request, sums, destinations: new Destinations(output, daemon) };
    await fetchAll(only ?? all, { ...context, interrupted, command, jobs, quiet, json });
  }
}

/** In `fetch URL out.iso`, the second argument was probably meant as the output. */
function suggestingOutput(item: Item): Item {
  if (!item.error) return item;
  const { code, message, hint } = item.error;
  const error = new SemelError(code, message, {
    hint: `To name the download, write -o FILE. ${hint}`,
  });
  return { ...item, error };
}

async function* withLists(items: Item[], lists: string[], given: FileSpec): AsyncGenerator<Item> {
  yield* items;
  for (const list of lists) {
    for await (const item of listedItems(list)) yield withUserSpec(item, given);
  }
}

async function collect(items: AsyncIterable<Item>): Promise<Item[]> {
  const all: Item[] = [];
  for await (const item of items) all.push(item);
  return all;
}
