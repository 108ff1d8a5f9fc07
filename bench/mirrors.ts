import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { MiB } from '../test/support/bytes.js';
import { meta4 } from '../test/support/metalink.js';
import { startMirror } from '../test/support/mirror.js';
import { Lab } from './support/lab.js';
import { inTurn, RUNS, type Figure } from './support/measure.js';

const SIZE_MIB = 192;
const PACES_MIB = [1, 8, 8, 8];
const IDEAL_SECONDS = SIZE_MIB / PACES_MIB.reduce((sum, pace) => sum + pace);
const hostOf = (index: number): string => `127.0.0.${index + 2}`;

/** nginx grants each request its first second's worth at once, so the test mirror, which does not, is raced too. */
export async function mirrors(): Promise<Figure[]> {
  const lab = await Lab.open();
  await lab.publish('f', SIZE_MIB * MiB);
  const content = await readFile(join(lab.site, 'f'));
  const { port } = await lab.nginx((address) =>
    PACES_MIB.map(
      (pace, index) =>
        `server { listen ${address.replace('127.0.0.1', hostOf(index))}; limit_rate ${pace}m; }`,
    ).join('\n'),
  );
  const exact = await Promise.all(
    PACES_MIB.map((_, index) => startMirror({ host: hostOf(index) })),
  );
  const pacings = {
    'paced exactly': exact.map((mirror, index) =>
      mirror.serve('/f', content, { pace: PACES_MIB[index] * MiB }),
    ),
    'paced by nginx': PACES_MIB.map((_, index) => `http://${hostOf(index)}:${port}/f`),
  };

  const figures: Figure[] = [];
  for (const [pacing, urls] of Object.entries(pacings)) {
    const document = join(lab.site, 'f.meta4');
    await writeFile(document, meta4(content, urls));
    const { semel, aria2c } = await inTurn(
      {
        semel: () => lab.freshDaemon().then(() => lab.time(`semel fetch ${document}`)),
        aria2c: () => lab.time(`aria2c --no-conf -q -k1M ${document}`),
      },
      Math.min(RUNS, 3),
    );
    const job = { job: `four mirrors, ${pacing}`, unit: 's', semel };
    figures.push(
      { ...job, peer: 'the ideal', theirs: IDEAL_SECONDS, atMost: 1.15 },
      { ...job, peer: 'aria2c -k1M', theirs: aria2c },
    );
  }
  return figures;
}
