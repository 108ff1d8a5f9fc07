import assert from 'node:assert/strict';
import { readFile } from 'node:fs/promises';
import { assertAtMost } from '../support/assertions.js';
import { KiB, MiB, seededBytes, seededRandom, sha256 } from '../support/bytes.js';
import { useSandbox } from '../support/cli.js';
import { startLink } from '../support/link.js';
import { startMirror } from '../support/mirror.js';
import { edited, membersOf } from '../support/versions.js';
import { sh, writeTree } from './support/packages.js';
import { Sites } from './support/sites.js';

describe('a new version', () => {
  const sandbox = useSandbox();
  const read = (name: string) => readFile(sandbox().path(name));

  /** Each packs the directory $1 into $2. */
  const writers = {
    zip: 'zip -qr $2 $1',
    'zip, as zip64': 'zip -qr -fz $2 $1',
    'zip, into a pipe': 'zip -qr - $1 | cat > $2',
    'zip, behind a program': 'zip -qr - $1 | cat /bin/true - > $2 && zip -qA $2',
    "Python's zipfile": 'python3 -m zipfile -c $2 $1',
  };
  for (const [writer, command] of Object.entries(writers)) {
    it(`costs little when it was packed by ${writer}`, async () => {
      const mirror = await startMirror();
      for (const version of ['1', '2']) {
        const name = `tool-${version}.zip`;
        await writeTree(sandbox().workDir, membersOf(version, { count: 60 }));
        await sh(
          sandbox(),
          `set -- tool-${version} ${name}; touch -d 202${version}-01-01 $1/*; ${command}`,
        );
        const zip = await read(name);
        await sh(
          sandbox(),
          `semel fetch ${mirror.serve(`/${name}`, zip)} -d got --checksum ${sha256(zip)}`,
        );
        assert.ok(zip.equals(await read(`got/${name}`)));
        assertAtMost(mirror.bytesFor(`/${name}`) / zip.length, version === '1' ? 1 : 0.12);
      }
    });
  }

  for (const flags of ['', '-b 512', '-z']) {
    it(`costs little by the control file of zsyncmake ${flags}`, async () => {
      const [mirror, old] = [await startMirror(), seededBytes(6 * MiB)];
      const image = edited(old, seededRandom(1), 5, 30 * KiB);
      await writeTree(sandbox().workDir, { 'live.iso': image, 'got/live.iso': old });
      await sh(sandbox(), `zsyncmake ${flags} live.iso`);
      // A link that is faster than the scan would be preferred.
      mirror.serve('/daily/live.iso', image, { pace: 2 * MiB });
      const control = mirror.serve('/daily/live.iso.zsync', await read('live.iso.zsync'));
      await sh(sandbox(), `semel fetch ${mirror.redirect('/live.iso.zsync', control)} -d got`);
      assert.ok(image.equals(await read('got/live.iso')));
      assertAtMost(mirror.bytesSent / image.length, 0.15);
    });
  }

  it('keeps pip waiting across a slow link for longer than its timeout', async () => {
    const sites = await Sites.start();
    const [index, files] = [await sites.add('python'), await sites.add('files')];
    const upgradeTo = async (version: string): Promise<number> => {
      const [info, name] = [`sample-${version}.dist-info`, `sample-${version}-py3-none-any.whl`];
      await writeTree(sandbox().workDir, {
        ...membersOf(version, { count: 100, changeEvery: 10 }),
        [`${info}/METADATA`]: `Metadata-Version: 2.1\nName: sample\nVersion: ${version}\n`,
        [`${info}/WHEEL`]: 'Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n',
      });
      await sh(sandbox(), `python3 -m zipfile -c ${name} tool-${version} ${info}`);
      const wheel = await read(name);
      const link = `<a href="${files.serve(`/${name}`, wheel)}#sha256=${sha256(wheel)}">${name}</a>`;
      index.serve('/simple/sample/', Buffer.from(`<!DOCTYPE html>${link}`), {
        headers: { 'Content-Type': 'text/html' },
      });
      const pip = `python3 -m pip download sample==${version} -d got --index-url ${index.url('/simple/')}`;
      const flags = '--timeout 3 --retries 0 --no-cache-dir --disable-pip-version-check';
      await sh(sandbox(), `semel run -- ${pip} ${flags}`, {
        ...sites.env,
        PIP_CONFIG_FILE: '/dev/null',
      });
      assert.ok(wheel.equals(await read(`got/${name}`)));
      return files.bytesFor(`/${name}`) / wheel.length;
    };

    await upgradeTo('1.0');
    await sh(sandbox(), 'semel daemon stop');
    const slow = await startLink(files.port, { roundTripMs: 50, bytesPerSecond: 64 * KiB });
    sites.proxy.aliases.set('files.example.org:443', `127.0.0.1:${slow.port}`);
    assertAtMost(await upgradeTo('1.1'), 0.15);
  });
});
