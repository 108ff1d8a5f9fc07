import assert from 'node:assert/strict';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { startSquid } from '../test/interop/support/parents.js';
import { KiB, MiB } from '../test/support/bytes.js';
import { Lab } from './support/lab.js';
import { inTurn, type Figure } from './support/measure.js';

const JOBS = [
  { job: 'proxy hits, 2,000 files of 16 KiB', files: 2000, size: 16 * KiB, atLeast: 0.5 },
  { job: 'proxy hits, 16 files of 8 MiB', files: 16, size: 8 * MiB, atLeast: 0.57 },
];

/** For wrk: goes round the files under `root`, and numbers the requests so that no two are alike. */
function roundOf(root: string, files: number): string {
  return `
    wrk.headers["Host"] = "${new URL(root).host}"
    local count = 0
    function request()
      count = count + 1
      wrk.headers["X-Request-Id"] = os.time() .. "-" .. count
      return wrk.format("GET", "${root}/" .. count % ${files})
    end`;
}

export async function proxyHits(): Promise<Figure[]> {
  const lab = await Lab.open();
  const [script, originLog] = [join(lab.site, 'requests.lua'), join(lab.site, 'origin.log')];
  const origin = await lab.nginx(
    (address) => `server { listen ${address}; expires 1h; access_log ${originLog}; }`,
  );
  const nginx = await lab.nginx(
    (address) => `proxy_cache_path cache keys_zone=hits:2m;
      server { listen ${address}; location / { proxy_cache hits; proxy_pass ${origin.url}; } }`,
  );
  const squid = await startSquid();
  const { proxy } = await lab.freshDaemon('--listen', '127.0.0.1:0');
  const originRequests = async () => (await lab.sandbox.shell(`wc -l <${originLog}`)).stdout;

  const figures: Figure[] = [];
  for (const { job, files, size, atLeast } of JOBS) {
    const root = `${origin.url}/${size}`;
    for (let index = 0; index < files; index++) await lab.publish(`${size}/${index}`, size);
    await writeFile(script, roundOf(root, files));
    const rateOf = (address: string) => async () => {
      await lab.sandbox.shell(`curl -qsf -x ${address} '${root}/[0-${files - 1}]' >/dev/null`);
      const asked = await originRequests();
      const { stdout } = await lab.sandbox.shell(
        `wrk -t1 -c32 -d4s --timeout 4s -s ${script} ${address}`,
      );
      assert.doesNotMatch(stdout, /Non-2xx|Socket errors/);
      assert.equal(await originRequests(), asked, 'some were not hits');
      return Number(/Requests\/sec:\s*([\d.]+)/.exec(stdout)?.[1]);
    };
    const rates = await inTurn({
      semel: rateOf(`http://${proxy}`),
      nginx: rateOf(nginx.url),
      squid: rateOf(squid.url),
    });
    const ours = { job, unit: '/s', semel: rates.semel };
    figures.push(
      { ...ours, peer: 'one nginx worker', theirs: rates.nginx, atLeast },
      { ...ours, peer: 'Squid', theirs: rates.squid, atLeast: 1 },
    );
  }
  return figures;
}
