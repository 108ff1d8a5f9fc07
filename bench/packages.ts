/** Package managers with a lock file, across a link of 200 ms and 6 MiB/s. */
import assert from 'node:assert/strict';
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { writeTree } from '../test/interop/support/packages.js';
import { integrityOf, NPM_FLAGS, npmTarball, wheelOf } from '../test/interop/support/registries.js';
import { KiB, MiB, seededBytes, sha256 } from '../test/support/bytes.js';
import { startLink } from '../test/support/link.js';
import { CA_FILE, tlsFile } from '../test/support/mirror.js';
import { TRUST } from './run-command.js';
import { Lab } from './support/lab.js';
import { inTurn, type Figure } from './support/measure.js';

const PACKAGES = 200;
const WHEELS = 50;
const TOKEN = 'dummy';

/** One nginx, reached over loopback and across the link. */
interface Registry {
  near: string;
  far: string;
  requests: () => Promise<number>;
}

export async function packages(): Promise<Figure[]> {
  const lab = await Lab.open();
  const log = join(lab.site, 'requests.log');
  const { port } = await lab.nginx(
    (address) => `server { listen ${address} ssl http2; ssl_protocols TLSv1.2 TLSv1.3;
      ssl_certificate ${tlsFile('server.pem')}; ssl_certificate_key ${tlsFile('server.key')};
      access_log ${log};
      location /npm/ { if ($http_authorization != "Bearer ${TOKEN}") { return 401; } } }`,
  );
  const link = await startLink(port, { roundTripMs: 200, bytesPerSecond: 6 * MiB });
  const registry = {
    near: `https://127.0.0.1:${port}`,
    far: `https://127.0.0.1:${link.port}`,
    requests: async () => (await readFile(log, 'utf8')).split('\n').length - 1,
  };
  return [...(await npmCi(lab, registry)), ...(await pipDownload(lab, registry))];
}

/** Times a script in a copy of a project, and checks that it has left this many files. */
async function timeIn(lab: Lab, project: string, script: string, count: number): Promise<number> {
  const seconds = await lab.time(`${TRUST}; cp -r ${lab.site}/${project}/. . && ${script}`);
  const names = await readdir(lab.sandbox.workDir, { recursive: true });
  assert.equal(names.filter((name) => /(payload|\.whl)$/.test(name)).length, count, script);
  return seconds;
}

async function npmCi(lab: Lab, registry: Registry): Promise<Figure[]> {
  const dependencies: Record<string, string> = {};
  const locked: Record<string, object> = { '': { dependencies } };
  for (let index = 0; index < PACKAGES; index++) {
    const name = `sample-${index}`;
    const path = `npm/${name}/-/${name}-1.0.0.tgz`;
    const tarball = await npmTarball(name, seededBytes((10 + (index % 10) * 10) * KiB, index));
    await writeTree(lab.site, { [path]: tarball });
    dependencies[name] = '1.0.0';
    locked[`node_modules/${name}`] = {
      version: '1.0.0',
      resolved: `ORIGIN/${path}`,
      integrity: integrityOf(tarball),
    };
  }
  for (const place of ['near', 'far'] as const) {
    const origin = registry[place];
    await writeTree(join(lab.site, place), {
      'package.json': JSON.stringify({ dependencies }),
      'package-lock.json': JSON.stringify({ lockfileVersion: 3, packages: locked }).replaceAll(
        'ORIGIN',
        origin,
      ),
      '.npmrc': `registry=${origin}/npm/\n${origin.slice('https:'.length)}/npm/:_authToken=${TOKEN}\n`,
    });
  }

  const install = (place: string, prefix = ''): Promise<number> =>
    timeIn(lab, place, `${prefix} npm ci ${NPM_FLAGS} --cache cache`, PACKAGES);
  let asked = 0;
  const seconds = await inTurn({
    near: () => install('near'),
    far: () => install('far'),
    cold: () => lab.freshDaemon().then(() => install('far', 'semel run --')),
    warm: async () => {
      asked -= await registry.requests();
      const warm = await install('far', 'semel run --');
      asked += await registry.requests();
      return warm;
    },
  });
  assert.equal(asked, 0, 'a warm run asked the registry for packages');
  const job = `npm ci of ${PACKAGES} packages with a login, cold`;
  const warm = { job: 'the same, warm, with no request', unit: 's', semel: seconds.warm };
  return [
    { job, unit: 's', semel: seconds.cold, peer: 'npm alone', theirs: seconds.far },
    { ...warm, peer: 'npm alone', theirs: seconds.far },
    { ...warm, peer: 'npm on loopback', theirs: seconds.near, atMost: 1.15 },
  ];
}

async function pipDownload(lab: Lab, registry: Registry): Promise<Figure[]> {
  let [requirements, pylock] = ['', 'lock-version = "1.0"\ncreated-by = "bench"\n'];
  for (let index = 0; index < WHEELS; index++) {
    const name = `sample${index}`;
    const path = `pypi/${name}-1.0-py3-none-any.whl`;
    const wheel = await wheelOf(seededBytes((20 + (index % 10) * 40) * KiB, name), name);
    await writeTree(lab.site, { [path]: wheel });
    const [url, hash] = [`${registry.far}/${path}`, sha256(wheel)];
    requirements += `${name} @ ${url} --hash=sha256:${hash}\n`;
    pylock += `[[packages]]\nname = "${name}"\nwheels = [{ url = "${url}", hashes = { sha256 = "${hash}" } }]\n`;
  }
  await writeTree(join(lab.site, 'python'), {
    'requirements.txt': requirements,
    'pylock.toml': pylock,
  });

  const pip = `python3 -m pip download -q --isolated --no-index --no-cache-dir --disable-pip-version-check -r requirements.txt -d wheels`;
  const download = (script: string): Promise<number> =>
    timeIn(lab, 'python', `export REQUESTS_CA_BUNDLE=${CA_FILE}; ${script}`, WHEELS);
  const seconds = await inTurn({
    pip: () => download(pip),
    semel: () =>
      lab
        .freshDaemon()
        .then(() => download(`semel prefetch -q pylock.toml && semel run -- ${pip}`)),
  });
  const job = `prefetch, then pip download of ${WHEELS} wheels`;
  return [
    { job, unit: 's', semel: seconds.semel, peer: 'pip alone', theirs: seconds.pip, atMost: 0.5 },
  ];
}
