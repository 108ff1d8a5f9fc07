import assert from 'node:assert/strict';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { MiB, seededBytes, sha256 } from '../support/bytes.js';
import { useSandbox } from '../support/cli.js';
import { CA_FILE, startMirror } from '../support/mirror.js';
import { sh } from './support/packages.js';
import {
  NPM_FLAGS,
  publishImage,
  publishOnNpm,
  serveGit,
  WHEEL,
  wheelOf,
} from './support/registries.js';
import { Sites } from './support/sites.js';

const payload = seededBytes(MiB);

describe('semel run', () => {
  const sandbox = useSandbox();
  let sites: Sites;
  beforeEach(async () => (sites = await Sites.start()));

  const run = (command: string, flags = '', env = sites.env): Promise<string> =>
    sh(sandbox(), `semel run ${flags} -- ${command}`, env);

  /** Each time from nothing, and the last time offline. `command` leaves `expected` at its argument plus `suffix`. */
  async function thrice(command: (name: string) => string, suffix = '', expected = payload) {
    for (const [name, flags] of Object.entries({ one: '', two: '', three: '--offline' })) {
      assert.doesNotMatch(await run(command(name), flags), /warning: semel/);
      assert.ok(expected.equals(await readFile(sandbox().path(name + suffix))), `run ${name}`);
    }
  }

  const python = 'import sys, urllib.request as r; r.urlretrieve(sys.argv[2], sys.argv[1])';
  const downloaders = {
    curl: 'curl -fsS -o',
    wget: 'wget -q -O',
    urllib: `python3 -c '${python}'`,
  };
  for (const [name, command] of Object.entries(downloaders)) {
    it(`makes ${name} download once`, async () => {
      const site = await sites.add('dl');
      const url = site.serve('/f', payload);
      await thrice((output) => `${command} ${output} ${url}`);
      assert.equal(site.bytesSent, payload.length);
    });
  }

  it('makes npm download a package once, and its packument compressed', async () => {
    const registry = await sites.add('npm');
    const { path, tarball, packument } = await publishOnNpm(registry, payload);
    const install = `npm install sample ${NPM_FLAGS} --registry ${registry.origin}`;
    await thrice(
      (to) => `${install} --prefix ${to} --cache ${to}.cache`,
      '/node_modules/sample/payload',
    );
    assert.equal(registry.bytesFor(path), tarball.length);
    assert.ok(registry.bytesFor('/sample') <= 2 * gzipSync(packument).length);
  });

  it("lets npm reach a registry at an address, by the cafile of the user's .npmrc", async () => {
    const registry = await startMirror({ tls: true });
    await publishOnNpm(registry, payload);
    await writeFile(join(sandbox().root, '.npmrc'), `cafile = ${CA_FILE}\n`);
    const install = `npm install sample ${NPM_FLAGS} --prefix . --registry ${registry.origin}`;
    assert.match(await run(install, '', {}), /tunnelled, not cached: npm/);
    const again = `${install} --prefix again --cache again.cache`;
    assert.match(await run(again, `--cacert ${CA_FILE}`, {}), /2 requests, 1(\.0)? MiB downloaded/);
  });

  for (const form of ['html', 'json']) {
    it(`makes pip find a wheel at a new URL by the hash in a compressed ${form} index`, async () => {
      const [index, wheel] = [await sites.add('pypi'), await wheelOf(payload)];
      index.handle('/simple/sample/', (_, response, count) => {
        const url = index.serve(`/${count}/${WHEEL}`, wheel, { etag: `"${count}"` });
        const listed = [{ filename: WHEEL, url, hashes: { sha256: sha256(wheel) } }];
        const json = JSON.stringify({
          meta: { 'api-version': '1.0' },
          name: 'sample',
          files: listed,
        });
        const html = `<!DOCTYPE html><a href="${url}#sha256=${sha256(wheel)}">${WHEEL}</a>`;
        response.setHeader('Content-Type', `application/vnd.pypi.simple.v1+${form}`);
        response.setHeader('Content-Encoding', 'gzip').end(gzipSync(form === 'json' ? json : html));
      });
      const flags = `--isolated -q --no-cache-dir --disable-pip-version-check --retries=0 -i ${index.url('/simple/')}`;
      await thrice((to) => `python3 -m pip download ${flags} -d ${to} sample`, `/${WHEEL}`, wheel);
      assert.equal(index.bytesSent - index.bytesFor('/simple/sample/'), wheel.length);
    });
  }

  it('makes Git LFS download an object once, though its link is signed anew', async () => {
    const [server, store, oid] = [
      await sites.add('git'),
      await sites.add('store'),
      sha256(payload),
    ];
    const object = store.serve(`/${oid}`, payload);
    server.handle('/lfs/objects/batch', (_, response, count) => {
      const actions = { download: { href: `${object}?signature=${count}` } };
      response.setHeader('Content-Type', 'application/vnd.git-lfs+json');
      response.end(JSON.stringify({ objects: [{ oid, size: payload.length, actions }] }));
    });
    await writeFile(
      sandbox().path('pointer'),
      `version https://git-lfs.github.com/spec/v1\noid sha256:${oid}\nsize ${payload.length}\n`,
    );
    for (const name of ['one', 'two']) {
      await run(
        `sh -c 'git init -q ${name} && git -C ${name} -c lfs.url=${server.url('/lfs')} lfs smudge <pointer >${name}.bin'`,
      );
      assert.ok(payload.equals(await readFile(sandbox().path(`${name}.bin`))), name);
    }
    assert.equal(store.requests.length, 1);
  });

  it('makes skopeo download a layer once, though tokens and signed URLs change', async () => {
    const [registry, store] = [await sites.add('registry'), await sites.add('store')];
    publishImage(registry, store, payload);
    const copy =
      'skopeo --insecure-policy copy -q --src-no-creds docker://registry.example.org/sample:1';
    await thrice((to) => `${copy} dir:${to}`, `/${sha256(payload)}`);
    assert.equal(store.bytesFor(`/${sha256(payload)}`), payload.length);
  });

  it('lets git clone', async () => {
    await writeFile(sandbox().path('payload'), payload);
    const commit = 'git -c user.name=test -c user.email=test@example.org commit -qm sample';
    await sh(sandbox(), `git init -q . && git add payload && ${commit}`);
    const url = serveGit(await sites.add('git'), sandbox().path('.git'));
    assert.doesNotMatch(await run(`git clone -q ${url} clone`), /tunnelled|warning: semel/);
    assert.deepEqual(await readFile(sandbox().path('clone/payload')), payload);
  });

  it('leaves a curl its own --cacert, and says that it tunnelled', async () => {
    const url = (await sites.add('dl')).serve('/f', payload);
    const curl = `curl -fsS -o f --cacert ${sites.caFile} ${url}`;
    assert.match(await run(curl), /dl\.example\.org was tunnelled.*its own --cacert/);
    await writeFile(sandbox().path('script'), curl);
    const { code, stderr } = await sandbox().shell('semel run -- sh script', { env: sites.env });
    assert.equal(code, 60);
    assert.match(stderr, /refused semel's certificate\n.*--tunnel dl\.example\.org/);
    assert.match(await run('sh script', '--tunnel example.org'), /1(\.0)? MiB tunnelled/);
  });

  it("keeps git's authority for one URL to git and to that URL", async () => {
    await sh(sandbox(), 'git init -q .');
    const [own, other] = [await sites.add('git'), await sites.add('other')];
    const [url, otherUrl] = [own, other].map((site) => serveGit(site, sandbox().path('.git')));
    await sh(sandbox(), `git config --global http.${own.origin}.sslCAInfo ${sites.caFile}`);
    const env = { ...sites.env, SSL_CERT_FILE: undefined };
    assert.match(await run(`git ls-remote ${url}`, '', env), /tunnelled, not cached: git/);
    for (const command of [`git ls-remote ${otherUrl}`, `curl -sS ${url}`]) {
      const { code, stderr } = await sandbox().shell(`semel run -- ${command}`, { env });
      assert.ok(code !== 0 && /certificate/.test(stderr), stderr);
    }
  });

  const proxySettings: Record<string, (proxy: string, url: string) => [string, string, string]> = {
    git: (proxy, url) => [
      '.gitconfig',
      `[http "${url}"]\nproxy = ${proxy}`,
      `git ls-remote ${url}`,
    ],
    curl: (proxy, url) => ['.curlrc', `proxy = ${proxy}`, `curl -f ${url}`],
    wget: (proxy, url) => ['.wgetrc', `http_proxy = ${proxy}`, `wget --tries=1 ${url}`],
    npm: (proxy, url) => [
      '.npmrc',
      `https-proxy = ${proxy}`,
      `npm view sample ${NPM_FLAGS} --registry ${url}`,
    ],
    pip: (proxy, url) => [
      'own.conf',
      `[global]\nproxy = ${proxy}`,
      `env PIP_CONFIG_FILE=$HOME/own.conf python3 -m pip download --disable-pip-version-check --retries=0 --trusted-host plain.example.org -i ${url} sample`,
    ],
  };
  for (const [name, settings] of Object.entries(proxySettings)) {
    it(`keeps ${name} offline, although it has a proxy in its own settings`, async () => {
      const url = (await sites.addPlain('plain')).url('/');
      const [path, text, command] = settings(sites.proxy.url, url);
      await writeFile(join(sandbox().root, path), `${text}\n`);
      const { stderr } = await sandbox().shell(`semel run --offline -- ${command}`);
      assert.match(stderr, /without --offline/);
      assert.deepEqual(sites.proxy.requests, []);
    });
  }
});
