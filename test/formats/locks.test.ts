import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { nodeHashName } from '../../src/formats/digest.js';
import { lockFormatOf, parseLock } from '../../src/formats/locks/index.js';
import type { Platform } from '../../src/formats/locks/lock-format.js';
import { PythonTarget } from '../../src/formats/locks/python-target.js';
import { releaseAt, releaseName } from '../../src/formats/locks/release-names.js';
import { parseUrl } from '../../src/http/url.js';

const LINUX: Platform = { os: 'linux', cpu: 'x64', glibc: '2.36', python: () => '3.12.4' };
const MAC: Platform = { ...LINUX, os: 'darwin', cpu: 'arm64', glibc: undefined };
const sample = (name: string): string =>
  readFileSync(new URL(`../fixtures/locks/${name}`, import.meta.url), 'utf8');

/** Each file's last segment, or its release if it has no URL. A sample's hashes are those of its package names. */
async function listed(name: string, platform?: Platform, text = sample(name)): Promise<string[]> {
  const { files, problems } = await parseLock(lockFormatOf(name)!, text, platform);
  assert.deepEqual(problems, []);
  return files.map(({ name, url, release, digest }) => {
    const hex = digest && createHash(nodeHashName(digest.algorithm)).update(name).digest('hex');
    assert.equal(digest?.hex, hex);
    return (url?.target.split('/').at(-1) ?? releaseName(release!)) + (digest ? '' : ' unhashed');
  });
}

describe('lock files', () => {
  it("lists npm's downloads, less those that only other platforms need", async () => {
    const common = ['a-1.0.0.tgz', 'b@2.0.0'];
    const [linux, mac] = [['linux-1.0.0.tgz'], ['mac-1.0.0.tgz', 'shim-1.0.0.tgz']];
    assert.deepEqual(await listed('package-lock.json'), [...common, ...linux, ...mac]);
    assert.deepEqual(await listed('package-lock.json', LINUX), [...common, ...linux]);
    assert.deepEqual(await listed('package-lock.json', MAC), [...common, ...mac]);
    assert.deepEqual(await listed('package-lock.json', { ...LINUX, glibc: undefined }), common);
    assert.deepEqual(await listed('npm-shrinkwrap.json'), [...common, 'loose.tgz']);
  });

  it("reads pnpm's versions 5, 6 and 9", async () => {
    const common = ['@scope/a@1.0.0', '2.0.0'];
    assert.deepEqual(await listed('pnpm-lock.yaml', LINUX), common);
    assert.deepEqual(await listed('pnpm-lock.yaml', MAC), [...common, 'mac@1.0.0', 'shim@1.0.0']);
    const [resolution] = /resolution: .*/.exec(sample('pnpm-lock.yaml'))!;
    for (const [version, key] of [
      ['5.4', '/@scope/a/1.0.0_b@2.0.0'],
      ['6.0', '/@scope/a@1.0.0(b@2.0.0)'],
    ]) {
      const text = `lockfileVersion: ${version}\npackages:\n  ${key}:\n    ${resolution}\n`;
      assert.deepEqual(await listed('pnpm-lock.yaml', LINUX, text), ['@scope/a@1.0.0']);
    }
  });

  it("takes Yarn 1's hashes, and not the later ones, which are of other bytes", async () => {
    assert.deepEqual(await listed('yarn.lock', LINUX), ['a-1.0.0.tgz', 'b-2.0.0.tgz']);
    const entry = (resolution: string, more: string): string =>
      `"${resolution}":\n  version: 1.0.0\n  resolution: "${resolution}"\n  ${more}\n`;
    const text = [
      '__metadata:\n  version: 8\n',
      entry('a@npm:1.0.0', `checksum: 10c0/${'a'.repeat(128)}`),
      entry('app@workspace:.', 'linkType: soft'),
      entry('mac@npm:1.0.0', 'conditions: os=darwin & cpu=arm64'),
    ].join('\n');
    assert.deepEqual(await listed('yarn.lock', LINUX, text), ['a@1.0.0 unhashed']);
    assert.equal((await listed('yarn.lock', MAC, text)).length, 2);
  });

  it("lists the crates of cargo's registries", async () => {
    assert.deepEqual(await listed('Cargo.lock', LINUX), ['demo-1.0.0+build.crate']);
  });

  for (const name of ['uv.lock', 'pylock.dev.toml']) {
    it(`chooses from ${name} by markers and wheel tags`, async () => {
      const on = (changes: Partial<Platform>) => listed(name, { ...LINUX, ...changes });
      const [cp311, cp312, shim] = [
        'fast-1.0-cp311-cp311-manylinux_2_17_x86_64.manylinux2014_x86_64.whl',
        'fast-1.0-cp312-cp312-manylinux2014_x86_64.whl',
        'shim-1.0.tar.gz',
      ];
      assert.deepEqual(await on({}), [cp312]);
      assert.deepEqual(await on({ python: () => '3.11.2' }), [cp311, shim]);
      assert.deepEqual(await on({ python: () => '3.9.0' }), [cp311, cp312, shim]);
      assert.deepEqual(await on({ python: () => '3.13.0' }), ['fast-1.0.tar.gz']);
      assert.deepEqual(await on({ glibc: undefined }), [
        'fast-1.0-cp312-cp312-musllinux_1_2_x86_64.whl',
      ]);
      assert.deepEqual(await on(MAC), ['fast-1.0-cp39-abi3-macosx_11_0_universal2.whl']);
      assert.equal((await listed(name)).length, 8);
    });
  }

  it('holds a marker to be true unless it is known to be false', () => {
    const target = new PythonTarget(LINUX);
    const markers = {
      "extra == 'test'": true,
      "'dev' in dependency_groups and sys_platform != 'linux'": false,
      "python_version ~= '3.9' and python_full_version != '3.11.*'": true,
      "python_version < '3.9' or platform_machine not in 'x86_64 AMD64'": false,
      '((': true,
    };
    for (const [marker, holds] of Object.entries(markers))
      assert.equal(target.satisfies(marker), holds, marker);
  });

  it('names the line of what is wrong', async () => {
    const cases: [name: string, right: string | RegExp, wrong: string][] = [
      ['package-lock.json', '"link": true', '"link": yes'],
      ['package-lock.json', '"link": true', '"link": 1'],
      ['package-lock.json', /sha512-\w\w/, 'sha512-'],
      ['pnpm-lock.yaml', '    os: [darwin]', '   os: [darwin]'],
      ['yarn.lock', '  version "2.0.0"', '<<<<<<< HEAD'],
      ['Cargo.lock', 'name = "demo"', 'name = demo'],
      ['uv.lock', 'https://files', 'ftp://files'],
      ['pylock.dev.toml', 'marker = ', 'marker = 1 #'],
    ];
    for (const [name, right, wrong] of cases) {
      const line = sample(name).split(right)[0].split('\n').length;
      const { problems } = await parseLock(lockFormatOf(name)!, sample(name).replace(right, wrong));
      assert.deepEqual(
        problems.map((one) => one.line),
        [line],
        `${name}: ${wrong}`,
      );
    }
  });

  it('is quick with many packages of one name, and refuses aliases that multiply a file', async () => {
    const entry = { version: '1.0.0', dependencies: { a: '1' } };
    const many = Array.from({ length: 30_000 }, (_, at) => [`${at}/node_modules/a`, entry]);
    const text = JSON.stringify({ packages: Object.fromEntries(many) });
    const startedAt = performance.now();
    assert.equal((await listed('package-lock.json', LINUX, text)).length, many.length);
    assert.ok(performance.now() - startedAt < 5000);
    const aliases = `a: &a {}\nb: [${'*a, '.repeat(100)}]`;
    const { problems } = await parseLock(lockFormatOf('pnpm-lock.yaml')!, aliases);
    assert.match(problems[0].problem, /aliases/);
  });

  it('knows a release by its whole name, in the layouts of registries', () => {
    const releases = {
      '/npm/@scope/a/-/a-1.0.0.tgz': '@scope/a@1.0.0',
      '/@scope%2fa/-/@scope/a-1.0.0.tgz': '@scope/a@1.0.0',
      '/a/-/a-1.0.0-rc.1.tgz?token=1': 'a@1.0.0-rc.1',
      '/a/-/b-1.0.0.tgz': undefined,
      '/api/v1/crates/demo/1.0.0%2Bbuild/download': 'demo-1.0.0+build.crate',
      '/crates/demo/demo-1.0.0.crate': 'demo-1.0.0.crate',
    };
    for (const [path, release] of Object.entries(releases))
      assert.equal(releaseAt(parseUrl(`https://example.org${path}`)), release);
  });
});
