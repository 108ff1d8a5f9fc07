/** `semel mirror` beside the tools that people mirror apt repositories with. */
import assert from 'node:assert/strict';
import { readdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { writeTree } from '../test/interop/support/packages.js';
import { GiB, KiB } from '../test/support/bytes.js';
import { CA_FILE } from '../test/support/mirror.js';
import { PACKAGES, release, SUITE } from '../test/support/repository.js';
import { Lab } from './support/lab.js';
import { inTurn, median, memoryOf, timed, type Figure } from './support/measure.js';

/** Below 1, for a quick look. */
const SCALE = Number(process.env.SEMEL_BENCH_SCALE ?? 1);
const FIELDS =
  'Codename: stable\nDate: Mon, 01 Jan 2024 00:00:00 UTC\nArchitectures: amd64\nComponents: main\n';

/** Sizes run from a fifth of the mean to nearly twice it. */
export async function publishSuite(
  lab: Lab,
  root: string,
  count: number,
  meanSize: number,
): Promise<void> {
  const stanzas: string[] = [];
  for (let index = 0; index < count; index++) {
    const path = `pool/main/${index % 26}/p${index}/p${index}_1.0_amd64.deb`;
    const size = Math.round((meanSize * (1 + (index % 9))) / 5);
    const hash = await lab.publish(`${root}/${path}`, size);
    stanzas.push(
      `Package: p${index}\nVersion: 1.0\nArchitecture: amd64\nFilename: ${path}\nSize: ${size}\nSHA256: ${hash}\n\n`,
    );
  }
  const plain = Buffer.from(stanzas.join(''));
  const indexes = {
    'main/binary-amd64/Packages': plain,
    'main/binary-amd64/Packages.gz': gzipSync(plain),
  };
  await writeTree(join(lab.site, root), {
    [PACKAGES]: indexes['main/binary-amd64/Packages.gz'],
    [`${SUITE}Release`]: release(indexes, FIELDS),
  });
}

/** Times a first sync until its tree is on the disk, checks it, and times one with nothing new. */
export async function syncTwice(
  lab: Lab,
  script: string,
  count: number,
): Promise<[number, number]> {
  const first = await lab.time(`${script} && sync`);
  const names = await readdir(lab.sandbox.workDir, { recursive: true });
  assert.equal(names.filter((name) => name.endsWith('.deb')).length, count, script);
  return [first, await timed(() => lab.sandbox.shell(script))];
}

/** `du` counts a file with two names once. */
async function bytesIn(lab: Lab, directories: string): Promise<number> {
  return Number((await lab.sandbox.shell(`du -scB1 ${directories} | tail -1 | cut -f1`)).stdout);
}

/** What mirrors `url`/debian, by each contestant. */
export async function mirrorScripts(lab: Lab, url: string) {
  const { host, protocol } = new URL(url);
  const list = join(lab.site, 'mirror.list');
  await writeFile(
    list,
    `set base_path ${lab.sandbox.workDir}\nset run_postmirror 0\nset limit_rate 100000m\ndeb-amd64 ${url}/debian stable main\n`,
  );
  // apt-mirror looks for its downloads under the host's name, and wget would add the port to that.
  const wgetrc = join(lab.site, 'wgetrc');
  await writeFile(
    wgetrc,
    `add_hostdir = off\ndir_prefix = 127.0.0.1\nca_certificate = ${CA_FILE}\n`,
  );
  return {
    semel: `SSL_CERT_FILE=${CA_FILE} semel mirror ${url}/debian/${SUITE}Release tree --arch amd64 --delete -q`,
    debmirror: `PERL_LWP_SSL_CA_FILE=${CA_FILE} debmirror --method=${protocol.slice(0, -1)} --host=${host} --root=debian \\
      --dist=stable --section=main --arch=amd64 --nosource --no-check-gpg --ignore-release-gpg --rsync-extra=none --diff=none tree`,
    'apt-mirror': `WGETRC=${wgetrc} apt-mirror ${list}`,
  };
}

export async function mirrorSync(): Promise<Figure[]> {
  const lab = await Lab.open();
  const { url } = await lab.nginx();
  const count = Math.round(5000 * SCALE);
  await publishSuite(lab, 'debian', count, GiB / 5000);
  const scripts = await mirrorScripts(lab, url);
  type Name = keyof typeof scripts;
  const repeats: Record<Name, number[]> = { semel: [], debmirror: [], 'apt-mirror': [] };
  let diskBytes = 0;
  const contestant = (name: Name) => async () => {
    if (name === 'semel') await lab.freshDaemon();
    const [first, repeat] = await syncTwice(lab, scripts[name], count);
    repeats[name].push(repeat);
    if (name === 'semel') diskBytes = await bytesIn(lab, `tree ${lab.sandbox.cacheDir}`);
    return first;
  };
  const first = await inTurn({
    semel: contestant('semel'),
    debmirror: contestant('debmirror'),
    'apt-mirror': contestant('apt-mirror'),
  });
  const peers = ['debmirror', 'apt-mirror'] as const;
  const [faster] = peers.toSorted((one, other) => first[one] - first[other]);
  const peerRepeat = median(repeats[faster]);
  return [
    ...peers.map((peer) => ({
      job: `first sync, ${count} packages`,
      unit: 's',
      semel: first.semel,
      peer,
      theirs: first[peer],
      atMost: peer === 'debmirror' ? 1.2 : undefined,
    })),
    {
      job: 'disk for the tree and the cache',
      unit: 'MB',
      semel: diskBytes / 1e6,
      peer: 'the repository',
      theirs: (await bytesIn(lab, `${lab.site}/debian`)) / 1e6,
      atMost: 1.1,
    },
    {
      job: 'sync with nothing new',
      unit: 's',
      semel: median(repeats.semel),
      peer: faster,
      theirs: peerRepeat,
      atMost: Math.max(1 / 4, 1 / peerRepeat),
    },
  ];
}

export async function mirrorScale(): Promise<Figure[]> {
  const lab = await Lab.open();
  const { url } = await lab.nginx();
  const measure = async (count: number) => {
    await publishSuite(lab, `${count}`, count, 2 * KiB);
    const { pid } = await lab.freshDaemon();
    const script = `semel mirror ${url}/${count}/${SUITE}Release tree -q`;
    const [first, repeat] = await syncTwice(lab, script, count);
    return { count, first, repeat, peak: memoryOf(pid, 'VmHWM') };
  };
  const few = await measure(Math.round(5000 * SCALE));
  const many = await measure(Math.round(70_000 * SCALE));
  const perPackage = (job: string, field: 'first' | 'repeat'): Figure => ({
    job: `${job}, a package among ${many.count}`,
    unit: 'ms',
    semel: (1000 * many[field]) / many.count,
    peer: `among ${few.count}`,
    theirs: (1000 * few[field]) / few.count,
    atMost: 1.25,
  });
  return [
    perPackage('first sync', 'first'),
    perPackage('nothing new', 'repeat'),
    {
      job: "the daemon's peak",
      unit: 'MB',
      semel: many.peak,
      peer: 'the limit',
      theirs: 250,
      atMost: 1,
    },
  ];
}
