/**
 * What learning a large package index costs the built daemon. Reads its memory from /proc, so it
 * needs Linux, and `xz`. Run with `npm run build && npx tsx bench/repository.ts`.
 */
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import { cpus } from 'node:os';
import { buffer } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';
import { MiB, seededBytes, sha256 } from '../test/support/bytes.js';
import { cleanUp, onCleanup } from '../test/support/cleanup.js';
import { Sandbox } from '../test/support/cli.js';
import { startMirror } from '../test/support/mirror.js';
import {
  aptTree,
  IN_RELEASE,
  PRIMARY,
  publish,
  REPOMD,
  repomd,
  SUITE,
} from '../test/support/repository.js';

const PACKAGE_COUNT = 70_000;
const PACKAGES_XZ = 'main/binary-amd64/Packages.xz';
const WARM_UP_HITS = 500;
const MS_PER_TICK = 10;
const HELD = seededBytes(10_000);

export interface LearningCost {
  index: string;
  /** Unpacked. */
  indexMiB: number;
  /** From the request for the root index to the digest hit on the last package. */
  learnMs: number;
  /** The daemon's processor time meanwhile, hits included. */
  cpuMs: number;
  /** The daemon's peak resident memory, less what it had before. */
  extraMiB: number;
  /** Of hits on another file, one after the other, meanwhile. */
  hits: number;
  slowestHitMs: number;
  secondMirrorMs: number;
  secondMirrorBytes: number;
}

const nameOf = (index: number): string => `package-${sha256(Buffer.from(`${index}`)).slice(0, 10)}`;
const debPath = (index: number): string =>
  `pool/main/p/${nameOf(index)}/${nameOf(index)}_1.0-1_amd64.deb`;
const rpmPath = (index: number): string => `Packages/p/${nameOf(index)}-1.0-1.x86_64.rpm`;
const hashOf = (index: number): string =>
  sha256(index === PACKAGE_COUNT - 1 ? HELD : Buffer.from(`${index}`));

/** Of about the length that Debian's have. */
function stanza(index: number): string {
  const depends = Array.from(
    { length: 12 },
    (_, step) => `${nameOf((index + step) % 500)} (>= 1.${step})`,
  );
  return `Package: ${nameOf(index)}\nVersion: 1.0-1\nInstalled-Size: 120
Maintainer: Packagers <packagers@example.org>\nArchitecture: amd64\nDepends: ${depends.join(', ')}
Description: one of many packages\nHomepage: https://example.org/${nameOf(index)}\nSection: misc\nPriority: optional
Filename: ${debPath(index)}\nSize: ${HELD.length}\nMD5sum: ${hashOf(index).slice(32)}\nSHA256: ${hashOf(index)}\n\n`;
}

/** Of about the length that Fedora's have. */
function rpmEntry(index: number): string {
  const entries = Array.from(
    { length: 28 },
    (_, step) =>
      `<rpm:entry name="lib${(index + step) % 500}.so.1()(64bit)" flags="GE" epoch="0" ver="1.${step}"/>`,
  );
  return `<package type="rpm"><name>${nameOf(index)}</name><arch>x86_64</arch>
<checksum type="sha256" pkgid="YES">${hashOf(index)}</checksum><summary>One of many packages</summary>
<size package="${HELD.length}"/><location href="${rpmPath(index)}"/>
<format><rpm:requires>${entries.join('\n')}</rpm:requires></format></package>\n`;
}

function all(describe: (index: number) => string): string {
  return Array.from({ length: PACKAGE_COUNT }, (_, index) => describe(index)).join('');
}

function aptCase() {
  const text = all(stanza);
  const packed = execFileSync('xz', ['-1', '--lzma2=preset=1,dict=8MiB'], {
    input: text,
    maxBuffer: 100 * MiB,
  });
  const paths = [IN_RELEASE, SUITE + PACKAGES_XZ, debPath(PACKAGE_COUNT - 1)];
  return {
    index: 'Packages.xz',
    size: text.length,
    tree: aptTree({}, { [PACKAGES_XZ]: packed }),
    paths,
  };
}

function rpmCase() {
  const text = `<metadata>${all(rpmEntry)}</metadata>`;
  const packed = gzipSync(text, { level: 1 });
  const paths = [REPOMD, PRIMARY, rpmPath(PACKAGE_COUNT - 1)];
  return {
    index: 'primary.xml.gz',
    size: text.length,
    tree: { [PRIMARY]: packed, [REPOMD]: repomd(packed) },
    paths,
  };
}

function memoryOf(pid: number, field: 'VmRSS' | 'VmHWM'): number {
  return (
    Number(
      new RegExp(`${field}:\\s*(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1],
    ) / 1024
  );
}

function cpuOf(pid: number): number {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, 'utf8')
    .split(') ')[1]
    .split(' ')
    .slice(11);
  return (Number(user) + Number(system)) * MS_PER_TICK;
}

async function measure({
  index,
  size,
  tree,
  paths,
}: ReturnType<typeof aptCase>): Promise<LearningCost> {
  const sandbox = await Sandbox.create();
  onCleanup(() => sandbox.close());
  const [first, second] = [await startMirror(), await startMirror()];
  await sandbox.run(['daemon', 'start', '--listen', '127.0.0.1:0']);
  const { pid, proxy } = (await sandbox.run(['daemon', 'status', '--json'])).json;
  const agent = new http.Agent({ keepAlive: true });
  onCleanup(() => agent.destroy());

  /** Returns the milliseconds that it took. Packages are at no mirror, so only a digest hit will do. */
  async function get(...urls: string[]): Promise<number> {
    const start = performance.now();
    for (const path of urls) {
      const response = await new Promise<http.IncomingMessage>((resolve, reject) =>
        http.get(`http://${proxy}`, { path, agent }, resolve).on('error', reject),
      );
      await buffer(response);
      assert.equal(response.statusCode, 200, path);
    }
    return performance.now() - start;
  }

  const held = first.serve('/held', HELD, { headers: { 'Cache-Control': 'max-age=3600' } });
  const roots = [publish(first, '/one/', tree), publish(second, '/pub/two/', tree)];
  await get(...Array<string>(WARM_UP_HITS).fill(held));
  const cpuBefore = cpuOf(pid);
  const before = memoryOf(pid, 'VmRSS');
  let isLearning = true;
  const learning = get(...paths.map((path) => roots[0] + path)).finally(() => (isLearning = false));
  const hits: number[] = [];
  while (isLearning) hits.push(await get(held));
  return {
    index,
    indexMiB: Math.round(size / MiB),
    learnMs: Math.round(await learning),
    cpuMs: cpuOf(pid) - cpuBefore,
    extraMiB: Math.round(memoryOf(pid, 'VmHWM') - before),
    hits: hits.length,
    slowestHitMs: Math.round(Math.max(...hits)),
    secondMirrorMs: Math.round(await get(...paths.map((path) => roots[1] + path))),
    secondMirrorBytes: second.bytesSent,
  };
}

export async function benchRepository(): Promise<LearningCost[]> {
  const costs: LearningCost[] = [];
  for (const build of [aptCase, rpmCase]) costs.push(await measure(build()).finally(cleanUp));
  return costs;
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  console.log(`${cpus()[0].model}, Node ${process.versions.node}, ${PACKAGE_COUNT} packages`);
  console.table(await benchRepository());
}
