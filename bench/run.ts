/** `npm run bench [NAME]...` races semel against its peers on loopback. Run it on a quiet machine. */
import { cpus } from 'node:os';
import Table from 'cli-table3';
import { cleanUp } from '../test/support/cleanup.js';
import { far, farMirror } from './far.js';
import { largeFile } from './large-file.js';
import { lookup } from './lookup.js';
import { memory } from './memory.js';
import { mirrorChoice } from './mirror-choice.js';
import { mirrorScale, mirrorSync } from './mirror-sync.js';
import { mirrors } from './mirrors.js';
import { oneServer } from './one-server.js';
import { packages } from './packages.js';
import { proxyHits } from './proxy-hits.js';
import { repository } from './repository.js';
import { runCurl, runNpm } from './run-command.js';
import { scale } from './scale.js';
import { sharedTier } from './shared-tier.js';
import { sizes } from './sizes.js';
import { smallFiles } from './small-files.js';
import type { Benchmark, Figure } from './support/measure.js';
import { versions } from './versions.js';
import { trie } from './trie.js';

const BENCHMARKS: Record<string, Benchmark> = {
  far,
  'far-mirror': farMirror,
  packages,
  'large-file': largeFile,
  'small-files': smallFiles,
  sizes,
  versions,
  mirrors,
  'one-server': oneServer,
  'proxy-hits': proxyHits,
  'run-npm': runNpm,
  'run-curl': runCurl,
  lookup,
  memory,
  scale,
  trie,
  repository,
  'mirror-sync': mirrorSync,
  'mirror-scale': mirrorScale,
  'mirror-choice': mirrorChoice,
  'shared-tier': sharedTier,
};

const round = (value: number): string =>
  value.toLocaleString('en', { maximumSignificantDigits: 3 });

function rowOf({ job, unit, semel, peer, theirs, atMost, atLeast }: Figure): string[] {
  const ratio = semel / theirs;
  const target = atMost ? `≤ ${round(atMost)}` : atLeast ? `≥ ${round(atLeast)}` : '';
  const isMet = ratio <= (atMost ?? Infinity) && ratio >= (atLeast ?? 0);
  return [
    job,
    `${round(semel)} ${unit}`,
    `${peer}: ${round(theirs)} ${unit}`,
    round(ratio),
    isMet ? target : `${target}, missed`,
  ];
}

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(BENCHMARKS);
const unknown = names.find((name) => !(name in BENCHMARKS));
if (unknown)
  throw new Error(
    `there is no benchmark ${unknown}; choose from ${Object.keys(BENCHMARKS).join(', ')}`,
  );

process.once('SIGINT', () => void cleanUp().finally(() => process.exit(130)));
console.log(`${cpus().length} × ${cpus()[0].model}, Node ${process.versions.node}`);
for (const name of names) {
  console.log(`\n${name}`);
  const table = new Table({
    head: ['Job', 'semel', 'Against', 'Ratio', 'Target'],
    style: { head: [], border: [], compact: true },
  });
  table.push(...(await BENCHMARKS[name]().finally(cleanUp)).map(rowOf));
  console.log(table.toString());
}
