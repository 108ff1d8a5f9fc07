import { writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  IMMUTABLE,
  integrityOf,
  NPM_FLAGS,
  npmTarball,
} from '../test/interop/support/registries.js';
import { GiB, KiB, MiB, seededBytes } from '../test/support/bytes.js';
import { CA_FILE, startMirror } from '../test/support/mirror.js';
import { Lab } from './support/lab.js';
import { inTurn, median, memoryOf, type Figure } from './support/measure.js';

const PACKAGES = 200;
const LINK_BYTES_PER_SECOND = 2 * MiB;
/** A `cafile` in the machine's npmrc would outrank the first variable. */
export const TRUST = `export NODE_EXTRA_CA_CERTS=${CA_FILE} SSL_CERT_FILE=${CA_FILE} npm_config_globalconfig=/dev/null`;

interface Job {
  job: string;
  command: string;
  /** What the origin has sent so far. */
  originBytes: () => Promise<number>;
  /** Of a cold run's time, against the direct one. */
  atMost?: number;
  /** And of a warm run's. */
  warmAtMost?: number;
}

/** The time and the origin's bytes for a command by itself, in a cold run, and in a warm one. */
async function race(
  lab: Lab,
  { job, command, originBytes, atMost, warmAtMost }: Job,
): Promise<Figure[]> {
  const sent = { direct: [] as number[], cold: [] as number[], warm: [] as number[] };
  const time = async (name: keyof typeof sent, prefix: string): Promise<number> => {
    const before = await originBytes();
    const seconds = await lab.time(`${TRUST}; ${command.replace('RUN', prefix)}`);
    sent[name].push(((await originBytes()) - before) / 1e6);
    return seconds;
  };
  const seconds = await inTurn({
    direct: () => time('direct', ''),
    cold: () => lab.freshDaemon().then(() => time('cold', 'semel run --')),
    warm: () => time('warm', 'semel run --'),
  });
  const peak = memoryOf((await lab.sandbox.daemon())!.pid, 'VmHWM');
  const timeOf = { unit: 's', peer: 'direct', theirs: seconds.direct };
  const bytesOf = { unit: 'MB', peer: 'direct', theirs: median(sent.direct) };
  return [
    { job: `${job}, cold`, ...timeOf, semel: seconds.cold, atMost },
    { job: 'the same, warm', ...timeOf, semel: seconds.warm, atMost: warmAtMost },
    { job: "the origin's bytes, cold", ...bytesOf, semel: median(sent.cold), atMost: 1.05 },
    { job: "the origin's bytes, warm", ...bytesOf, semel: median(sent.warm), atMost: 0.02 },
    { job: "the daemon's peak", unit: 'MB', semel: peak, peer: 'limit', theirs: 200, atMost: 1 },
  ];
}

export async function runNpm(): Promise<Figure[]> {
  const [lab, registry] = [await Lab.open(), await startMirror({ tls: true })];
  const link = { isPaced: true, freeAt: 0 };
  const dependencies: Record<string, string> = {};
  const packages: Record<string, object> = { '': { dependencies } };
  for (let index = 0; index < PACKAGES; index++) {
    const name = `sample-${index}`;
    const tarball = await npmTarball(name, seededBytes((10 + (index % 10) * 10) * KiB, index));
    const resolved = registry.handle(`/${name}/-/${name}-1.0.0.tgz`, async (_, response) => {
      // All connections share one link.
      const crossing = link.isPaced ? (1000 * tarball.length) / LINK_BYTES_PER_SECOND : 0;
      link.freeAt = Math.max(link.freeAt, performance.now()) + crossing;
      if (link.isPaced) await sleep(Math.max(0, link.freeAt - performance.now()));
      response.writeHead(200, { ...IMMUTABLE, 'Content-Length': tarball.length }).end(tarball);
    });
    dependencies[name] = '1.0.0';
    packages[`node_modules/${name}`] = {
      version: '1.0.0',
      resolved,
      integrity: integrityOf(tarball),
    };
  }
  await writeFile(join(lab.site, 'package.json'), JSON.stringify({ dependencies }));
  await writeFile(
    join(lab.site, 'package-lock.json'),
    JSON.stringify({ lockfileVersion: 3, packages }),
  );

  const install = `npm ci ${NPM_FLAGS} --cache cache --registry ${registry.origin}`;
  const command = `cp ${lab.site}/package*.json . && RUN ${install}`;
  const job = { command, originBytes: async () => registry.bytesSent };
  const paced = await race(lab, { ...job, job: `npm ci of ${PACKAGES} packages at 2 MiB/s` });
  link.isPaced = false;
  return [
    ...paced,
    ...(await race(lab, { ...job, job: 'npm ci, unpaced', atMost: 1.4, warmAtMost: 1.1 })),
  ];
}

export async function runCurl(): Promise<Figure[]> {
  const lab = await Lab.open();
  await lab.publish('f', GiB);
  const [tls, log] = [dirname(CA_FILE), join(lab.site, 'sent.log')];
  const { port } = await lab.nginx(
    (address) => `log_format sent $body_bytes_sent;
      server { listen ${address} ssl; access_log ${log} sent;
        ssl_certificate ${tls}/server.pem; ssl_certificate_key ${tls}/server.key; }`,
  );
  const sum = `awk '{ sum += $1 } END { printf "%.0f", sum }' ${log}`;
  return race(lab, {
    job: '1 GiB by curl over TLS',
    command: `RUN curl -qsSf -o f https://127.0.0.1:${port}/f`,
    originBytes: async () => Number((await lab.sandbox.shell(sum)).stdout),
    atMost: 2.5,
  });
}
