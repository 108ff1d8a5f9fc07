/** What `mirror --newest --with-deps` costs beyond reading the index. */
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { writeTree } from '../test/interop/support/packages.js';
import { sha256 } from '../test/support/bytes.js';
import {
  aptTree,
  IN_RELEASE,
  PRIMARY,
  REPOMD,
  repomd,
  type Tree,
} from '../test/support/repository.js';
import { Lab } from './support/lab.js';
import { inTurn, type Figure } from './support/measure.js';

const PACKAGES = 70_000;
const VERSIONS = 2;

/** Each package needs six of those before it, so that the last ones need most of the rest. */
const packages = Array.from({ length: PACKAGES }, (_, at) => {
  const number = Math.floor(at / VERSIONS);
  const needs = [1, 2, 3, 5, 8, 13].map((step) => Math.floor((number * (50 - step)) / 50));
  return {
    number,
    version: `1.${at % VERSIONS}`,
    needs: [Math.max(0, number - 1), ...needs.slice(1)],
    hex: sha256(Buffer.from(`${at}`)),
  };
});

function debs(): Tree {
  const stanzas = packages.map(({ number, version, needs: [last, virtual, ...others], hex }) => {
    const depends = [
      `absent | p${last}`,
      `v${virtual}`,
      ...others.map((one) => `p${one} (>= 1.0)`),
    ];
    return `Package: p${number}\nVersion: ${version}-1\nArchitecture: amd64\nDepends: ${depends.join(', ')}\nProvides: v${number}\nFilename: pool/p${number}_${version}-1_amd64.deb\nSize: 1\nSHA256: ${hex}\n`;
  });
  return aptTree({}, { 'main/binary-amd64/Packages.gz': gzipSync(stanzas.join('\n')) });
}

function rpms(): Tree {
  const entries = packages.map(({ number, version, needs: [last, file, ...others], hex }) => {
    const entry = (name: string) => `<rpm:entry name="${name}"/>`;
    const requires = [
      `(absent or p${last})`,
      `/usr/bin/p${file}`,
      ...others.map((one) => `libp${one}.so()(64bit)`),
    ];
    return `<package type="rpm"><name>p${number}</name><arch>x86_64</arch><version epoch="0" ver="${version}" rel="1"/>
      <checksum type="sha256">${hex}</checksum><size package="1"/><location href="p${number}-${version}-1.x86_64.rpm"/><format>
      <rpm:provides><rpm:entry name="p${number}" flags="EQ" epoch="0" ver="${version}" rel="1"/>${entry(`libp${number}.so()(64bit)`)}</rpm:provides>
      <rpm:requires>${requires.map(entry).join('')}</rpm:requires><file>/usr/bin/p${number}</file></format></package>`;
  });
  const primary = gzipSync(`<metadata>${entries.join('')}</metadata>`);
  return { [PRIMARY]: primary, [REPOMD]: repomd(primary) };
}

/** Of a process and its threads or, with `field` 15, of the children that have ended. A tick is 10 ms. */
function cpuSeconds(pid: number, field = 13): number {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, 'utf8')
    .replace(/\(.*\)/, 'name')
    .split(' ')
    .slice(field);
  return (Number(user) + Number(system)) / 100;
}

export async function mirrorChoice(): Promise<Figure[]> {
  const lab = await Lab.open();
  const { url } = await lab.nginx();
  await writeTree(lab.site, { ...debs(), ...rpms() });
  const figures: Figure[] = [];
  for (const [format, index] of [
    ['apt', IN_RELEASE],
    ['rpm', REPOMD],
  ]) {
    const plan = (flags: string, count: number) => async () => {
      const { pid } = await lab.freshDaemon();
      const spent = () => cpuSeconds(pid) + cpuSeconds(process.pid, 15);
      const before = spent();
      const { stdout } = await lab.sandbox.shell(
        `semel mirror ${url}/${index} tree --dry-run --include 'p${PACKAGES / VERSIONS - 1}[_-]*' ${flags} | tail -1`,
      );
      assert.match(stdout, new RegExp(`^${count + 2} to add`));
      return spent() - before;
    };
    const { reading, choosing } = await inTurn({
      reading: plan('', VERSIONS),
      choosing: plan('--newest --with-deps', PACKAGES / VERSIONS),
    });
    figures.push({
      job: `CPU to choose among ${PACKAGES} for ${format}, beyond ${reading.toFixed(1)} s of reading`,
      unit: 's',
      semel: choosing - reading,
      peer: 'the limit',
      theirs: 5,
      atMost: 1,
    });
  }
  return figures;
}
