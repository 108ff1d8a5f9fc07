import { Args, Flags } from '@oclif/core';
import { batchFlags } from '../cli/batch.js';
import { SemelCommand } from '../cli/command.js';
import { fetchAll } from '../cli/fetch/fetch-all.js';
import { assertOneFile } from '../cli/fetch/fetch-item.js';
import { itemsOf, withUserSpec, type Item } from '../cli/fetch/items.js';
import { networkFlags, readNetworkSettings } from '../cli/network-flags.js';
import { checkOutputFlag } from '../cli/output/open-output.js';
import { parseDigest } from '../formats/digest.js';
import { parseUrl } from '../http/url.js';
import type { FileResult, FileSpec } from '../protocol/fetch.js';

export default class Fetch extends SemelCommand {
  static override summary = 'Download files, unless their bytes are already here.';
  static override description = `A file is named by -o, else by its Metalink, else by Content-Disposition, else by its URL. A name that you typed is replaced atomically. One that a server or document chose never replaces a different file without --force.`;
  static override usage = 'fetch (URL | FILE.meta4)... [FLAGS]';
  static override examples = [
    '<%= config.bin %> fetch https://example.org/disk.iso',
    '<%= config.bin %> fetch https://example.org/disk.iso --checksum sha-256=HEX',
    '<%= config.bin %> fetch release.meta4 -d downloads --location de',
    '<%= config.bin %> fetch https://example.org/source.tar.gz -o - | tar xz',
  ];

  static override args = {
    source: Args.string({
      description: 'A URL, or a Metalink on disk.',
      required: true,
      multiple: true,
      ignoreStdin: true,
    }),
  };

  static override flags = {
    output: Flags.string({
      char: 'o',
      helpValue: 'FILE',
      summary: 'Write here; - is standard output.',
    }),
    dir: Flags.string({ char: 'd', helpValue: 'DIR', summary: 'Write into this directory.' }),
    force: Flags.boolean({ summary: 'Let a name that a server chose replace a file.' }),
    checksum: Flags.string({ helpValue: 'DIGEST', summary: 'The digest that the file must have.' }),
    mirror: Flags.string({
      multiple: true,
      multipleNonGreedy: true,
      helpValue: 'URL',
      summary: 'Another URL of the same file.',
    }),
    location: Flags.string({ helpValue: 'CC', summary: 'Prefer mirrors in this country.' }),
    'no-metalink': Flags.boolean({ summary: 'Neither ask for Metalinks nor follow mirror lists.' }),
    'dry-run': Flags.boolean({ summary: 'Only list what would be fetched.' }),
    offline: Flags.boolean({
      exclusive: ['refresh'],
      summary: 'Use the cache alone, even if stale.',
    }),
    refresh: Flags.boolean({ summary: 'Ask the origin even if the cache has the answer.' }),
    verify: Flags.boolean({ summary: 'Hash a cached file again before delivering it.' }),
    ...batchFlags,
    ...networkFlags,
  };

  async run(): Promise<{ files: FileResult[] }> {
    const { args, flags } = await this.parse(Fetch);
    const { location, offline, refresh, verify, force, jobs, quiet, 'dry-run': dryRun } = flags;
    const json = this.jsonEnabled();
    checkOutputFlag(flags.output, json);
    const output = { output: flags.output, directory: flags.dir ?? '.', force, dryRun };
    const given = userSpec(flags.checksum, flags.mirror);
    const network = await readNetworkSettings(flags);

    const items: Item[] = [];
    for (const source of args.source) {
      const listed = await itemsOf(source);
      assertOneFile(listed.length, given, output);
      for (const item of listed) items.push(withUserSpec(item, given));
    }
    // Several URLs may well share one checksum.
    assertOneFile(items.length, { userMirrors: given.userMirrors }, output);

    const metalink = !flags['no-metalink'];
    const request = { network, location, metalink, offline, refresh, verify, dryRun };
    const options = { daemon: this.daemon, request, output, jobs, quiet, json };
    return { files: await fetchAll(items, options) };
  }
}

function userSpec(checksum: string | undefined, mirrors: string[] = []): FileSpec {
  for (const mirror of mirrors) parseUrl(mirror);
  return {
    claims: checksum === undefined ? [] : [{ ...parseDigest(checksum), author: 'user' }],
    userMirrors: mirrors,
  };
}
