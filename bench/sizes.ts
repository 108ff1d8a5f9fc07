/** Files of many sizes over https, through the command and through the library. */
import { writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { KiB, MiB } from '../test/support/bytes.js';
import { CA_FILE } from '../test/support/mirror.js';
import { Lab } from './support/lab.js';
import { inTurn, type Figure } from './support/measure.js';

const LIBRARY = fileURLToPath(new URL('../dist/library/index.js', import.meta.url));
const JOBS = [
  { label: '1,500 files of 1 KiB', count: 1500, size: KiB },
  { label: '1,000 files of 90 KiB', count: 1000, size: 90 * KiB },
  { label: '300 files of 700 KiB', count: 300, size: 700 * KiB },
  { label: '100 files of 3 MiB', count: 100, size: 3 * MiB },
  { label: '40 files of 10 MiB', count: 40, size: 10 * MiB },
];

/** Sixteen callers, each of which fetches one file after another. */
const PROGRAM = `
  import { readFileSync } from 'node:fs';
  import { connect } from '${LIBRARY}';
  const urls = readFileSync(process.argv[2], 'utf8').trim().split('\\n').values();
  const semel = await connect();
  await Promise.all(Array.from({ length: 16 }, async () => {
    for (const url of urls) await semel.fetch(url);
  }));`;

export async function sizes(): Promise<Figure[]> {
  const lab = await Lab.open();
  const tls = dirname(CA_FILE);
  const { port } = await lab.nginx(
    (address) =>
      `server { listen ${address} ssl; ssl_certificate ${tls}/server.pem; ssl_certificate_key ${tls}/server.key; }`,
  );
  const [list, program] = [join(lab.site, 'list'), join(lab.site, 'program.mjs')];
  await writeFile(program, PROGRAM);
  const cold = (script: string) => () =>
    lab.freshDaemon().then(() => lab.time(`SSL_CERT_FILE=${CA_FILE} ${script}`));

  const figures: Figure[] = [];
  for (const { label, count, size } of JOBS) {
    const names = Array.from({ length: count }, (_, index) => `${size}/${index}`);
    for (const name of names) await lab.publish(name, size);
    await writeFile(list, names.map((name) => `https://127.0.0.1:${port}/${name}\n`).join(''));
    const { aria2c, ...ours } = await inTurn(
      {
        'fetch -i': cold(`semel fetch -q -j 16 -i ${list}`),
        'the library': cold(`${process.execPath} ${program} ${list}`),
        aria2c: () => lab.time(`aria2c --no-conf -q -j16 --ca-certificate=${CA_FILE} -i ${list}`),
      },
      3,
    );
    for (const [way, semel] of Object.entries(ours))
      figures.push({ job: `${label} by ${way}`, unit: 's', semel, peer: 'aria2c', theirs: aria2c });
  }
  return figures;
}
