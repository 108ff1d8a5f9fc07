import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { KiB } from '../test/support/bytes.js';
import { Lab } from './support/lab.js';
import { inTurn, type Figure } from './support/measure.js';

export async function smallFiles(): Promise<Figure[]> {
  const lab = await Lab.open();
  const { url } = await lab.nginx();
  const names = Array.from({ length: 2000 }, (_, index) => `small/${index}`);
  for (const name of names) await lab.publish(name, 20 * KiB);
  const list = join(lab.site, 'list');
  await writeFile(list, names.map((name) => `${url}/${name}\n`).join(''));

  const semel = (command: string) => () =>
    lab.freshDaemon().then(() => lab.time(`semel ${command} -q -j 16 -i ${list}`));
  const { aria2c, ...ours } = await inTurn({
    prefetch: semel('prefetch'),
    'fetch -i': semel('fetch'),
    aria2c: () => lab.time(`aria2c --no-conf -q -j16 -i ${list}`),
  });
  return Object.entries(ours).map(([command, seconds]) => ({
    job: `2,000 files of 20 KiB, 16 at once, by ${command}`,
    unit: 's',
    semel: seconds,
    peer: 'aria2c',
    theirs: aria2c,
    atMost: command === 'prefetch' ? 0.75 : 1,
  }));
}
