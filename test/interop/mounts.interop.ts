import assert from 'node:assert/strict';
import { readFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { MiB, seededBytes, sha256 } from '../support/bytes.js';
import { onCleanup } from '../support/cleanup.js';
import { useSandbox } from '../support/cli.js';
import { CA_FILE, startMirror, tlsFile, type Mirror } from '../support/mirror.js';
import { mountConfig } from '../support/proxy.js';
import { Nginx } from './support/nginx.js';
import { sh, startSemel, writeTree } from './support/packages.js';
import {
  crateOf,
  IMMUTABLE,
  integrityOf,
  NPM_FLAGS,
  npmTarball,
  publishImage,
  publishOnPypi,
  WHEEL,
} from './support/registries.js';

const payload = seededBytes(MiB);
const PNPM = fileURLToPath(new URL('../../node_modules/.bin/pnpm', import.meta.url));

const asJson = (value: unknown) => Buffer.from(JSON.stringify(value));

// Only the daemon trusts the servers, so a client that went past the mount would fail.
describe('a mount with a format', () => {
  const sandbox = useSandbox();
  let registry: Mirror;
  let files: Mirror;
  beforeEach(async () => {
    [registry, files] = [await startMirror({ tls: true }), await startMirror({ tls: true })];
  });

  async function mount(format: string, path = `/${format}/`): Promise<string> {
    const config = `${mountConfig(path, [registry.origin])}format = "${format}"\n`;
    return (await startSemel(sandbox(), config, `--cacert ${CA_FILE}`)) + path;
  }

  async function assertHolds(path: string, expected = payload): Promise<void> {
    assert.ok(expected.equals(await readFile(sandbox().path(path))), path);
  }

  /** One package has its tarball at the registry, and a scoped one on another host. */
  async function publishPackages(): Promise<number> {
    let bytes = 0;
    for (const [name, server] of [
      ['sample', registry],
      ['@team/other', files],
    ] as const) {
      const tarball = await npmTarball(name, payload);
      const url = server.serve(`/${name}/-/${name.replace('@team/', '')}-1.0.0.tgz`, tarball, {
        headers: IMMUTABLE,
      });
      const release = {
        name,
        version: '1.0.0',
        dist: { tarball: url, integrity: integrityOf(tarball) },
      };
      const packument = asJson({
        name,
        'dist-tags': { latest: '1.0.0' },
        versions: { '1.0.0': release },
      });
      for (const slash of ['%2f', '%2F'])
        registry.serve(`/${name.replace('/', slash)}`, packument, {
          headers: { 'Content-Type': 'application/json' },
        });
      bytes += tarball.length;
    }
    return bytes;
  }

  const tarballBytes = (): number =>
    [...registry.requests, ...files.requests].reduce(
      (sum, { path, bytes }) => sum + (path.endsWith('.tgz') ? bytes : 0),
      0,
    );

  const installers = {
    npm: (cache: string) => ({
      add: `npm install ${NPM_FLAGS} --cache=${cache}`,
      locked: `npm ci ${NPM_FLAGS} --cache=${cache}`,
    }),
    pnpm: (cache: string) => ({
      add: `${PNPM} add --store-dir=${cache} --cache-dir=${cache}`,
      locked: `${PNPM} install --frozen-lockfile --store-dir=${cache} --cache-dir=${cache}`,
    }),
  };
  for (const [name, commands] of Object.entries(installers)) {
    it(`serves ${name}, and its lock file after a restart with the registry gone`, async () => {
      const [bytes, url] = [await publishPackages(), await mount('npm')];
      await writeTree(sandbox().workDir, {
        'package.json': '{}',
        '.npmrc': `registry=${url}\nupdate-notifier=false\nfetch-retries=0\n`,
      });
      await sh(sandbox(), `${commands('one').add} sample @team/other`);
      await Promise.all([registry.stop(), files.stop()]);
      await sh(sandbox(), `semel daemon stop; semel daemon start --listen ${new URL(url).host}`);
      await sh(sandbox(), `rm -r node_modules; ${commands('two').locked}`);
      for (const folder of ['sample', '@team/other'])
        await assertHolds(`node_modules/${folder}/payload`);
      assert.equal(tarballBytes(), bytes);
    });
  }

  it('serves a lock file that names another registry, whose host npm replaces', async () => {
    await publishPackages();
    const former = await startMirror({ host: '127.0.0.2' });
    const sample = { version: '1.0.0', resolved: former.url('/sample/-/sample-1.0.0.tgz') };
    const project = { dependencies: { sample: '1.0.0' } };
    await writeTree(sandbox().workDir, {
      'package.json': asJson(project),
      'package-lock.json': asJson({
        lockfileVersion: 3,
        packages: { '': project, 'node_modules/sample': sample },
      }),
    });
    await sh(
      sandbox(),
      `npm ci ${NPM_FLAGS} --replace-registry-host=127.0.0.2 --registry=${await mount('npm')}`,
    );
    await assertHolds('node_modules/sample/payload');
    assert.deepEqual(former.requests, []);
  });

  it('serves npm behind nginx, with TLS and a path prefix', async () => {
    await publishPackages();
    const { origin } = new URL(await mount('npm'));
    const nginx = await Nginx.start(
      (address) => `server {
        listen ${address} ssl;
        ssl_certificate ${tlsFile('server.pem')};
        ssl_certificate_key ${tlsFile('server.key')};
        location /semel/ {
          # With a path of its own, proxy_pass would undo the %2f of a scoped name.
          if ($request_uri ~ ^/semel(/.*)) { proxy_pass ${origin}$1; }
          proxy_set_header Host $http_host;
          proxy_set_header X-Forwarded-Proto $scheme;
          proxy_set_header X-Forwarded-Prefix /semel;
        }
      }`,
    );
    onCleanup(() => nginx.close());
    const url = `https://127.0.0.1:${nginx.port}/semel/npm/`;
    const flags = `${NPM_FLAGS} --cafile=${CA_FILE} --registry=${url}`;
    await sh(sandbox(), `echo {} >package.json; npm install ${flags} sample @team/other`);
    const lock = await readFile(sandbox().path('package-lock.json'), 'utf8');
    assert.equal(lock.split(`"resolved": "${url}`).length, 3, lock);
  });

  it("passes npm's audit on", async () => {
    await publishPackages();
    registry.handle('/-/npm/v1/security/advisories/bulk', (request, response) =>
      request
        .resume()
        .on('end', () => response.setHeader('Content-Type', 'application/json').end('{}')),
    );
    const flags = `--registry=${await mount('npm')} --no-update-notifier`;
    assert.match(
      await sh(
        sandbox(),
        `echo {} >package.json; npm install sample ${NPM_FLAGS} ${flags}; npm audit ${flags}`,
      ),
      /found 0 vulnerabilities/,
    );
  });

  it('serves pip a wheel and its metadata from another host', async () => {
    const wheel = await publishOnPypi(registry, files, payload);
    const flags = `--disable-pip-version-check --no-cache-dir --retries=0 -i ${await mount('pypi')}simple/`;
    for (const folder of ['one', 'two']) {
      await sh(sandbox(), `python3 -m pip download ${flags} -d ${folder} sample`, {
        PIP_CONFIG_FILE: '/dev/null',
      });
      await assertHolds(`${folder}/${WHEEL}`, wheel);
    }
    assert.deepEqual(
      files.requests.map(({ path }) => path),
      [`/${WHEEL}.metadata`, `/${WHEEL}`],
    );
  });

  for (const template of ['', '/{lowerprefix}/{crate}/{version}/{sha256-checksum}']) {
    it(`serves cargo from another host, with dl = "…${template}"`, async () => {
      const crate = await crateOf(payload);
      const release = {
        name: 'sample',
        vers: '1.0.0',
        deps: [],
        cksum: sha256(crate),
        features: {},
        yanked: false,
      };
      registry.serve('/config.json', asJson({ dl: files.url(`/crates${template}`) }));
      registry.serve('/sa/mp/sample', asJson(release));
      files.serve(
        template ? `/crates/sa/mp/sample/1.0.0/${sha256(crate)}` : '/crates/sample/1.0.0/download',
        crate,
      );
      await writeTree(sandbox().workDir, {
        'Cargo.toml': '[package]\nname = "app"\nversion = "0.1.0"\n[dependencies]\nsample = "1"\n',
        'src/lib.rs': '',
        '.cargo/config.toml': `[source.crates-io]\nreplace-with = "semel"\n[source.semel]\nregistry = "sparse+${await mount('cargo')}"\n`,
      });
      const RUSTUP_HOME = process.env.RUSTUP_HOME ?? join(homedir(), '.rustup');
      for (const home of ['one', 'two']) {
        await sh(
          sandbox(),
          `rm -f Cargo.lock; CARGO_HOME=$PWD/${home} cargo fetch; cp ${home}/registry/cache/*/*.crate ${home}.crate`,
          { RUSTUP_HOME },
        );
        await assertHolds(`${home}.crate`, crate);
      }
      assert.equal(files.requests.length, 1);
    });
  }

  it('serves skopeo an image, and again with the registry gone', async () => {
    publishImage(registry, files, payload);
    const { host } = new URL(await mount('oci', '/v2/'));
    for (const folder of ['one', 'two']) {
      await sh(
        sandbox(),
        `skopeo --insecure-policy copy -q --src-tls-verify=false docker://${host}/sample:1 dir:${folder}`,
      );
      await assertHolds(`${folder}/${sha256(payload)}`);
      await Promise.all([registry.stop(), files.stop()]);
    }
  });
});
