import assert from 'node:assert/strict';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { startSquid } from '../test/interop/support/parents.js';
import { KiB, seededBytes } from '../test/support/bytes.js';
import { startMirror } from '../test/support/mirror.js';
import { Lab } from './support/lab.js';
import { inTurn, type Figure } from './support/measure.js';

/** semel remembers its answer to a request that repeats exactly, which these never do. */
const NUMBERED_REQUESTS = `
  local count = 0
  function request()
    count = count + 1
    wrk.headers["X-Request-Id"] = os.time() .. "-" .. count
    return wrk.format()
  end`;

export async function proxyHits(): Promise<Figure[]> {
  const lab = await Lab.open();
  const origin = await startMirror();
  const url = origin.serve('/f', seededBytes(16 * KiB), {
    headers: { 'Cache-Control': 'max-age=3600' },
  });
  const nginx = await lab.nginx(
    (address) => `proxy_cache_path cache keys_zone=hits:1m;
      server { listen ${address}; location / { proxy_cache hits; proxy_pass ${origin.origin}; } }`,
  );
  const squid = await startSquid();
  const { proxy } = await lab.freshDaemon('--listen', '127.0.0.1:0');
  const script = join(lab.site, 'requests.lua');

  const rateOf = (address: string) => async () => {
    await lab.sandbox.shell(`curl -qsf -o /dev/null -x ${address} ${url}`);
    const asked = origin.requests.length;
    const { stdout } = await lab.sandbox.shell(`wrk -t1 -c32 -d4s -s ${script} ${address}`);
    assert.doesNotMatch(stdout, /Non-2xx|Socket errors/);
    assert.equal(origin.requests.length, asked, 'some were not hits');
    return Number(/Requests\/sec:\s*([\d.]+)/.exec(stdout)?.[1]);
  };
  const race = async (job: string, lua: string, atLeast?: number): Promise<Figure[]> => {
    await writeFile(
      script,
      `wrk.path = "${url}"\nwrk.headers["Host"] = "127.0.0.1:${origin.port}"\n${lua}`,
    );
    const rates = await inTurn({
      semel: rateOf(`http://${proxy}`),
      nginx: rateOf(nginx.url),
      squid: rateOf(squid.url),
    });
    const ours = { job, unit: '/s', semel: rates.semel };
    return [
      { ...ours, peer: 'one nginx worker', theirs: rates.nginx, atLeast },
      { ...ours, peer: 'Squid', theirs: rates.squid },
    ];
  };
  return [
    ...(await race('16 KiB proxy hits', '', 2 / 3)),
    ...(await race('the same, no two requests alike', NUMBERED_REQUESTS)),
  ];
}
