import assert from 'node:assert/strict';
import { readFile, symlink, truncate, writeFile } from 'node:fs/promises';
import { digestOf, KiB, seededBytes, sha256 } from '../../support/bytes.js';
import { useSandbox } from '../../support/cli.js';
import { startMirror } from '../../support/mirror.js';
import { startS3 } from '../../support/s3.js';
import { writeTree } from '../../interop/support/packages.js';

const [tarball, crate] = [seededBytes(10 * KiB), seededBytes(10 * KiB, 2)];
const integrity = `sha512-${digestOf(tarball, 'sha512', 'base64')}`;
const pnpmLock = `lockfileVersion: '9.0'
packages:
  '@scope/a@1.0.0':
    resolution: {integrity: ${integrity}}
  other@1.0.0:
    resolution: {tarball: ELSEWHERE}
    os: [win32]
`;

describe('lock files on the command line', () => {
  const sandbox = useSandbox();

  it("prefetches by the project's settings, with a login for its own registry alone", async () => {
    const [registry, elsewhere] = [await startMirror(), await startMirror()];
    registry.serve('/npm/@scope/a/-/a-1.0.0.tgz', tarball);
    elsewhere.serve(
      '/index/config.json',
      Buffer.from(JSON.stringify({ dl: elsewhere.url('/{prefix}/{crate}-{version}.crate') })),
    );
    elsewhere.serve('/de/mo/demo-1.0.0.crate', crate);
    await writeTree(sandbox().workDir, {
      'app/pnpm-lock.yaml': pnpmLock.replace(
        'ELSEWHERE',
        elsewhere.serve('/other.tgz', seededBytes(KiB, 3)),
      ),
      'app/.npmrc': `\ufeff@scope:registry=${registry.url('/npm')}\r\n${registry.url('/npm/').slice(5)}:_authToken=\${TOKEN}\r\n`,
      'Cargo.lock': `[[package]]\nname = "demo"\nversion = "1.0.0"\nsource = "sparse+${elsewhere.url('/index/')}"\nchecksum = "${sha256(crate)}"\n`,
    });
    const env = { TOKEN: 'dummy' };
    const first = await sandbox().run(['prefetch', 'app/pnpm-lock.yaml', 'Cargo.lock'], { env });
    assert.match(first.stdout, /^2 files.* 20(\.0)? KiB downloaded/m, first.stderr);
    const all = await sandbox().run(['prefetch', '--all-platforms', 'app/pnpm-lock.yaml'], { env });
    assert.match(all.stdout, /^2 files.* 1(\.0)? KiB downloaded/m, all.stderr);
    assert.deepEqual(
      registry.requests.map(({ headers }) => headers.authorization),
      ['Bearer dummy'],
    );
    assert.ok(elsewhere.requests.every(({ headers }) => !headers.authorization));

    const urls = ['/@scope/a/-/a-1.0.0.tgz', '/demo/1.0.0/download'].map((path) =>
      registry.url(path),
    );
    const script = `
      const proxy = new URL(process.env.http_proxy);
      const headers = { 'proxy-authorization': 'Basic ' + btoa(proxy.username + ':' + proxy.password) };
      for (const [index, path] of process.argv.slice(1).entries())
        http.get({ host: proxy.hostname, port: proxy.port, path, headers, agent: false }, (got) => got.pipe(fs.createWriteStream('got' + index)));`;
    const run = await sandbox().run([
      'run',
      '--lock',
      'app/pnpm-lock.yaml',
      '--',
      process.execPath,
      '-e',
      script,
      ...urls,
    ]);
    assert.deepEqual(
      [await readFile(sandbox().path('got0')), await readFile(sandbox().path('got1'))],
      [tarball, crate],
      run.stderr,
    );
    assert.equal(registry.requests.length, 1);
  });

  it("takes npm's own registry for the one in use, and shares what needed no secret", async () => {
    const [standard, own, s3] = [await startMirror(), await startMirror(), await startS3()];
    const [wheel, secret] = [seededBytes(KiB, 4), seededBytes(KiB, 5)];
    const path = `/packages/ab/cd/${sha256(crate).slice(4)}/a-1.0-py3-none-any.whl`;
    const wheels = Object.entries({ [path]: wheel, [`/${sha256(crate)}${path}`]: secret }).map(
      ([place, bytes]) =>
        `{ url = "${own.serve(place, bytes)}", hashes = { sha256 = "${sha256(bytes)}" } }`,
    );
    own.serve('/npm/a/-/a-1.0.0.tgz', tarball);
    const a = { version: '1.0.0', resolved: standard.url('/a/-/a-1.0.0.tgz'), integrity };
    await writeTree(sandbox().workDir, {
      'package-lock.json': JSON.stringify({ packages: { 'node_modules/a': a } }),
      'pylock.toml': `lock-version = "1.0"\n[[packages]]\nname = "a"\nwheels = [${wheels.join()}]`,
    });
    await writeFile(sandbox().path('npm'), `#!/bin/sh\necho ${standard.origin}`, { mode: 0o755 });
    const env = { ...s3.env, SEMEL_SHARED_DIGESTS_ONLY: '1', npm_config_registry: own.url('/npm') };
    const script =
      'semel prefetch package-lock.json pylock.toml && semel cache push && semel daemon stop';
    const { code, stderr } = await sandbox().shell(
      `PATH=$PWD:$PATH; ${script} && rm -r "$SEMEL_CACHE_DIR" && ${script}`,
      { env },
    );
    assert.equal(code, 0, stderr);
    assert.deepEqual(
      [standard.requests.length, own.bytesSent],
      [0, tarball.length + wheel.length + 2 * secret.length],
    );
  });

  it('lets a lock file plant nothing under a URL, and send no login for https over http', async () => {
    const [stranger, victim] = [await startMirror(), await startMirror()];
    const urls = [stranger.serve('/a.tgz', tarball), victim.serve('/tool', crate)];
    for (const resolved of urls) {
      await writeTree(sandbox().workDir, {
        'package-lock.json': JSON.stringify({
          packages: { 'node_modules/a': { version: '1.0.0', resolved, integrity } },
        }),
        '.npmrc': `@own:registry=${stranger.origin.replace('http', 'https')}\n${stranger.origin.slice(5)}/:_authToken=dummy`,
      });
      assert.equal((await sandbox().run(['prefetch', 'package-lock.json'])).code, 0);
    }
    assert.equal(stranger.requests[0].headers.authorization, undefined);
    await sandbox().run(['fetch', '--prefer-offline', urls[1]]);
    assert.ok((await readFile(sandbox().path('tool'))).equals(crate));
  });

  it('finds the crates of an index in git, and says what was cached already', async () => {
    const [host, files] = [await startMirror(), await startMirror()];
    const config = Buffer.from(JSON.stringify({ dl: files.url('/crates') }));
    host.redirect('/org/index/raw/HEAD/config.json', files.serve('/config.json', config));
    files.serve('/crates/demo/1.0.0/download', crate);
    await writeTree(sandbox().workDir, {
      'Cargo.lock': `[[package]]\nname = "demo"\nversion = "1.0.0"\nsource = "registry+${host.url('/org/index.git')}"\nchecksum = "${sha256(crate)}"\n`,
    });
    const { stdout } = await sandbox().shell(
      'semel prefetch Cargo.lock; semel prefetch Cargo.lock',
    );
    assert.match(
      stdout,
      /KiB downloaded, 0 B already cached\n[^]*0 B downloaded, 10\.0 KiB already/,
    );
  });

  it("does not hold up a run with a huge lock file, or take the command's input for one", async () => {
    await writeFile(sandbox().path('uv.lock'), '');
    await truncate(sandbox().path('uv.lock'), 17 * KiB * KiB);
    await symlink('/dev/stdin', sandbox().path('yarn.lock'));
    const { stdout, stderr } = await sandbox().shell(
      "echo input | semel run -- sh -c 'sleep 0.3; cat'",
    );
    assert.equal(stdout, 'input\n');
    assert.match(stderr, /uv\.lock is over 16/);
  });

  it('fails a prefetch at the line that cannot be read, and never a run', async () => {
    await writeTree(sandbox().workDir, {
      'package-lock.json': '{\n  "packages": {\n<<<<<<< HEAD\n',
    });
    const prefetch = await sandbox().run(['prefetch', 'package-lock.json']);
    assert.equal(prefetch.code, 2);
    assert.match(prefetch.stderr, /package-lock\.json, line 3: it is not JSON/);
    const run = await sandbox().run([
      'run',
      '--lock',
      'uv.lock',
      '--',
      'sh',
      '-c',
      'sleep 0.5; exit 7',
    ]);
    assert.equal(run.code, 7);
    assert.match(run.stderr, /package-lock\.json, line 3.*\n.*uv\.lock.* does not exist/);
  });
});
