/** Across a link of 200 ms and 6 MiB/s, with no flag that tunes semel. */
import assert from 'node:assert/strict';
import { readdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { KiB, MiB } from '../test/support/bytes.js';
import { startLink } from '../test/support/link.js';
import { CA_FILE, tlsFile } from '../test/support/mirror.js';
import { mirrorScripts, publishSuite } from './mirror-sync.js';
import { Lab } from './support/lab.js';
import { inTurn, RUNS, type Figure } from './support/measure.js';

const FILES = 1000;
const PACKAGES = 2000;

async function farNginx(lab: Lab, protocols: 'ssl' | 'ssl http2'): Promise<string> {
  const { port } = await lab.nginx(
    (address) => `server { listen ${address} ${protocols}; ssl_protocols TLSv1.2 TLSv1.3;
      ssl_certificate ${tlsFile('server.pem')}; ssl_certificate_key ${tlsFile('server.key')}; }`,
  );
  const link = await startLink(port, { roundTripMs: 200, bytesPerSecond: 6 * MiB });
  return `https://127.0.0.1:${link.port}`;
}

/** Times a script, and checks that it has left this many files. */
async function timeFor(lab: Lab, count: number, script: string): Promise<number> {
  const seconds = await lab.time(`export SSL_CERT_FILE=${CA_FILE}; ${script}`);
  const names = await readdir(lab.sandbox.workDir, { recursive: true });
  assert.equal(names.filter((name) => /\.(bin|deb)$/.test(name)).length, count, script);
  return seconds;
}

export async function far(): Promise<Figure[]> {
  const lab = await Lab.open();
  const [http2, http1] = [await farNginx(lab, 'ssl http2'), await farNginx(lab, 'ssl')];
  const names = Array.from({ length: FILES }, (_, index) => `${index}.bin`);
  for (const name of names) await lab.publish(name, 8 * KiB);
  await lab.publish('large.bin', 48 * MiB);
  const [list2, list1] = [join(lab.site, 'list2'), join(lab.site, 'list1')];
  await writeFile(list2, names.map((name) => `${http2}/${name}\n`).join(''));
  await writeFile(list1, names.map((name) => `${http1}/${name}\n`).join(''));

  const warm =
    (script: string, count = FILES) =>
    () =>
      timeFor(lab, count, script);
  const cold =
    (script: string, count = FILES) =>
    () =>
      lab.freshDaemon().then(warm(script, count));
  const curl = `curl -qsSf -Z --remote-name-all $(cat ${list2})`;
  const seconds = await inTurn(
    {
      curl: warm(curl),
      fetch: cold(`semel fetch -q -i ${list2}`),
      again: warm(`semel fetch -q -i ${list2}`),
      aria2c: warm(`aria2c --no-conf -q -j16 --ca-certificate ${CA_FILE} -i ${list1}`),
      http1: cold(`semel fetch -q -i ${list1}`),
      run: cold(`semel run -- ${curl}`),
      runAgain: warm(`semel run -- ${curl}`),
      curlLarge: warm(`curl -qsSfO ${http2}/large.bin`, 1),
      large: cold(`semel fetch -q ${http2}/large.bin`, 1),
    },
    Math.min(RUNS, 3),
  );
  type Name = keyof typeof seconds;
  const rows: [string, Name, string, Name, number][] = [
    ['1,000 files of 8 KiB over HTTP/2', 'fetch', 'curl -Z', 'curl', 0.7],
    ['the same, revalidated', 'again', 'cold', 'fetch', 1],
    ['the same without HTTP/2', 'http1', 'aria2c -j16', 'aria2c', 1],
    ['run -- curl -Z, cold', 'run', 'curl -Z', 'curl', 1.2],
    ['the same, warm', 'runAgain', 'curl -Z', 'curl', 1.2],
    ['one file of 48 MiB', 'large', 'curl', 'curlLarge', 1.1],
  ];
  return rows.map(([job, ours, peer, theirs, atMost]) => {
    return { job, unit: 's', semel: seconds[ours], peer, theirs: seconds[theirs], atMost };
  });
}

/** One round, since debmirror takes a round trip or more for each package. */
export async function farMirror(): Promise<Figure[]> {
  const lab = await Lab.open();
  await publishSuite(lab, 'debian', PACKAGES, 8 * KiB);
  const scripts = await mirrorScripts(lab, await farNginx(lab, 'ssl http2'));
  await lab.freshDaemon();
  const time = (script: string) => timeFor(lab, PACKAGES, `${script} && sync`);
  const job = { job: `${PACKAGES} packages of 8 KiB`, unit: 's', semel: await time(scripts.semel) };
  const figures = [
    { ...job, peer: 'apt-mirror', theirs: await time(scripts['apt-mirror']), atMost: 0.5 },
  ];
  if (RUNS > 1)
    figures.push({ ...job, peer: 'debmirror', theirs: await time(scripts.debmirror), atMost: 0.5 });
  return figures;
}
