/** What learning a large package index costs the daemon. */
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import http from 'node:http';
import { buffer } from 'node:stream/consumers';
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
import { median, memoryOf, type Figure } from './support/measure.js';

const PACKAGE_COUNT = 70_000;
const PACKAGES_XZ = 'main/binary-amd64/Packages.xz';
const WARM_UP_HITS = 500;
const HELD = seededBytes(10_000);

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
    tree: { [PRIMARY]: packed, [REPOMD]: repomd(packed) },
    paths,
  };
}

async function measure({ index, tree, paths }: ReturnType<typeof aptCase>): Promise<Figure[]> {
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
  const before = memoryOf(pid, 'VmRSS');
  let isLearning = true;
  const learning = get(...paths.map((path) => roots[0] + path)).finally(() => (isLearning = false));
  const hits: number[] = [];
  while (isLearning) hits.push(await get(held));
  // From the request for the root index to the digest hit on the last package.
  const learnMs = await learning;
  const extraMemory = memoryOf(pid, 'VmHWM') - before;
  const secondMs = await get(...paths.map((path) => roots[1] + path));
  return [
    {
      job: `learning ${index}`,
      unit: 's',
      semel: learnMs / 1000,
      peer: 'the limit',
      theirs: 5,
      atMost: 1,
    },
    {
      job: '  extra memory',
      unit: 'MB',
      semel: extraMemory,
      peer: 'the limit',
      theirs: 100,
      atMost: 1,
    },
    {
      job: '  slowest hit meanwhile',
      unit: 'ms',
      semel: Math.max(...hits),
      peer: 'the median hit',
      theirs: median(hits),
    },
    { job: '  a second mirror', unit: 'ms', semel: secondMs, peer: 'the first', theirs: learnMs },
  ];
}

export async function repository(): Promise<Figure[]> {
  const figures: Figure[] = [];
  for (const build of [aptCase, rpmCase])
    figures.push(...(await measure(build()).finally(cleanUp)));
  return figures;
}
