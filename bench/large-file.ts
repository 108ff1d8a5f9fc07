import { dirname } from 'node:path';
import { GiB } from '../test/support/bytes.js';
import { CA_FILE } from '../test/support/mirror.js';
import { Lab } from './support/lab.js';
import { inTurn, type Figure } from './support/measure.js';

export async function largeFile(): Promise<Figure[]> {
  const lab = await Lab.open();
  const digest = await lab.publish('f', GiB);
  const certificate = `ssl_certificate ${dirname(CA_FILE)}/server.pem; ssl_certificate_key ${dirname(CA_FILE)}/server.key;`;
  const { port } = await lab.nginx(
    (address) =>
      `server { listen ${address}; listen ${address.replace('.1:', '.2:')} ssl; ${certificate} }`,
  );
  const [plain, secure] = [
    `http://127.0.0.1:${port}/f`,
    `https://127.0.0.2:${port}/f --cacert ${CA_FILE}`,
  ];
  const fetch = (url: string) => lab.time(`semel fetch ${url} --checksum ${digest}`);
  const cold = (url: string) => lab.freshDaemon().then(() => fetch(url));
  const curl = (url: string) => `curl -qsSf -o f ${url}`;
  const verified = (url: string) => `${curl(url)} && echo '${digest}  f' | sha256sum -c`;

  const seconds = await inTurn({
    cold: () => cold(plain),
    again: () => fetch(plain),
    cp: () => lab.time(`cp ${lab.site}/f f`),
    curl: () => lab.time(curl(plain)),
    curlSum: () => lab.time(verified(plain)),
    coldTls: () => cold(secure),
    curlSumTls: () => lab.time(verified(secure)),
  });
  const [job, unit, peer] = ['1 GiB cold, verified, to a file', 's', 'curl, then sha256sum'];
  return [
    { job, unit, semel: seconds.cold, peer, theirs: seconds.curlSum, atMost: 0.85 },
    { job, unit, semel: seconds.cold, peer: 'curl alone', theirs: seconds.curl },
    { job: 'the same over TLS', unit, semel: seconds.coldTls, peer, theirs: seconds.curlSumTls },
    {
      job: 'the same file again',
      unit,
      semel: seconds.again,
      peer: 'cp',
      theirs: seconds.cp,
      atMost: 4,
    },
  ];
}
