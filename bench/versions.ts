import { execFileSync } from 'node:child_process';
import { readFile, truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { KiB, MiB, seededBytes, seededRandom, sha256 } from '../test/support/bytes.js';
import { startLink } from '../test/support/link.js';
import { edited, membersOf, zipOf } from '../test/support/versions.js';
import { Lab } from './support/lab.js';
import { inTurn, RUNS, type Figure } from './support/measure.js';

/** The next version of a cached file, with a tenth changed: across 200 ms and 1 MiB/s, and on loopback. */
export async function versions(): Promise<Figure[]> {
  const lab = await Lab.open();
  const log = join(lab.site, 'sent.log');
  const { port } = await lab.nginx(
    (address) =>
      `log_format sent $bytes_sent; server { listen ${address}; access_log ${log} sent; }`,
  );
  const link = await startLink(port, { roundTripMs: 200, bytesPerSecond: MiB });
  const [near, far] = [port, link.port].map((one) => `http://127.0.0.1:${one}`);

  const zip = (version: string, time: number) =>
    zipOf(membersOf(version, { count: 2000, size: 16 * KiB, changeEvery: 10 }), { time });
  const image = seededBytes(32 * MiB, 'image');
  const files = {
    'tool-1.0.zip': zip('1.0', 1),
    'tool-1.1.zip': zip('1.1', 2),
    'live-1.0.iso': image,
    'live-1.1.iso': edited(image, seededRandom(1), 100, 128 * KiB),
  };
  for (const [name, bytes] of Object.entries(files)) await writeFile(join(lab.site, name), bytes);
  execFileSync('zsyncmake', ['-u', 'live-1.1.iso', 'live-1.1.iso'], { cwd: lab.site });

  const megabytes: Record<string, number> = {};
  const counted = (name: string, script: string) => async () => {
    await truncate(log);
    const seconds = await lab.time(script);
    const sent = (await readFile(log, 'utf8')).split('\n').map(Number);
    megabytes[name] = sent.reduce((sum, bytes) => sum + bytes) / 1e6;
    return seconds;
  };
  const upgrade = (name: string, old: string, rest: string) => async () => {
    await lab.freshDaemon();
    await lab.time(`semel fetch -q ${near}/${old}`);
    return counted(name, `semel fetch -q ${rest}`)();
  };
  const checked = (base: string, name: keyof typeof files) =>
    `${base}/${name} --checksum ${sha256(files[name])}`;

  // A whole file takes half a minute there, and as long each time.
  const curl = {
    zip: await lab.time(`curl -qsSfO ${far}/tool-1.1.zip`),
    image: await lab.time(`curl -qsSfO ${far}/live-1.1.iso`),
  };
  const seconds = await inTurn(
    {
      zip: upgrade('zip', 'tool-1.0.zip', checked(far, 'tool-1.1.zip')),
      image: upgrade('image', 'live-1.0.iso', `${far}/live-1.1.iso.zsync`),
      zsync: counted(
        'zsync',
        `zsync -q -i ${join(lab.site, 'live-1.0.iso')} ${far}/live-1.1.iso.zsync`,
      ),
    },
    Math.min(RUNS, 3),
  );
  // These take a fifth of a second, of which the disk's noise is a good part.
  const nearSeconds = await inTurn(
    {
      nearZip: upgrade('', 'tool-1.0.zip', checked(near, 'tool-1.1.zip')),
      plainZip: upgrade('', 'tool-1.0.zip', `${checked(near, 'tool-1.1.zip')} --no-delta`),
      nearImage: upgrade('', 'live-1.0.iso', checked(near, 'live-1.1.iso')),
      plainImage: upgrade('', 'live-1.0.iso', `${checked(near, 'live-1.1.iso')} --no-delta`),
    },
    3 * RUNS,
  );
  const figure = (
    job: string,
    semel: number,
    peer: string,
    theirs: number,
    atMost?: number,
    unit = 's',
  ) => ({ job, unit, semel, peer, theirs, atMost });
  return [
    figure('a ZIP file of 33 MiB, far', seconds.zip, 'curl', curl.zip, 0.3),
    figure('an image of 32 MiB, far', seconds.image, 'curl', curl.image, 0.3),
    figure('the same', seconds.image, 'zsync', seconds.zsync, 1),
    figure('its bytes', megabytes.image, 'zsync', megabytes.zsync, 1.1, 'MB'),
    figure(
      'the ZIP file on loopback',
      nearSeconds.nearZip,
      '--no-delta',
      nearSeconds.plainZip,
      1.5,
    ),
    figure('the image on loopback', nearSeconds.nearImage, '--no-delta', nearSeconds.plainImage),
  ];
}
