import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { posix } from 'node:path';
import { gzipSync } from 'node:zlib';
import { packTar } from 'modern-tar';
import { sha256 } from '../../support/bytes.js';
import { tempDir } from '../../support/cleanup.js';
import { startDaemon } from '../../support/daemon.js';
import {
  aptTree,
  DATABASE,
  IN_RELEASE,
  PRIMARY,
  REPOMD,
  repomd,
  type Tree,
} from '../../support/repository.js';
import { renamed } from '../../support/suite.js';
import { startUpstream, sync, type SyncOptions } from '../../support/tree.js';

const filesOf = (names: string[], suffix: string): Tree =>
  Object.fromEntries(names.map((name) => [name + suffix, Buffer.from(name)]));

/** From `NAME_VERSION_ARCH` to further fields. Its one index has every architecture. */
function debs(packages: Record<string, string>): Tree {
  const stanzas = Object.entries(packages).map(([file, fields]) => {
    const [name, version, arch] = file.split('_');
    return `Package: ${name}\nVersion: ${version}\nArchitecture: ${arch}\nFilename: ${file}.deb\nSHA256: ${sha256(Buffer.from(file))}\n${fields}\n`;
  });
  return aptTree(filesOf(Object.keys(packages), '.deb'), {
    'main/binary-amd64/Packages': Buffer.from(stanzas.join('\n')),
  });
}

async function scene(tree: Tree, ...indexes: string[]) {
  const [daemon, upstream, directory] = [
    await startDaemon(),
    await startUpstream(tree),
    await tempDir(),
  ];
  const urls = indexes.map((index) => upstream.root + index);
  const run = async (options: SyncOptions) => {
    const { errors, warnings } = await sync(daemon, urls, directory, { prunes: true, ...options });
    assert.deepEqual(errors, []);
    const files = readdirSync(directory).filter((name) => /\.(deb|rpm|tar)$/.test(name));
    return { warnings, names: files.map((name) => posix.parse(name).name).sort() };
  };
  return { upstream, run };
}

const WITH_DEPS = { include: ['app*'], choice: { withDeps: true } };

describe('mirror --newest', () => {
  it('takes the newest of each architecture, remembers that, and lets --delete remove the last', async () => {
    const old = { 'a_1.9_amd64': '', 'a_1.10_amd64': '', 'a_1.10~rc1_amd64': '', 'a_1.9_i386': '' };
    const { upstream, run } = await scene(debs(old), IN_RELEASE);
    assert.deepEqual((await run({ choice: { newest: true } })).names, [
      'a_1.10_amd64',
      'a_1.9_i386',
    ]);
    upstream.tree = debs({ 'a_1:0.1_amd64': '', ...old });
    assert.deepEqual((await run({})).names, ['a_1.9_i386', 'a_1:0.1_amd64']);
    assert.ok((await run({ exclude: ['a_1:*'] })).names.includes('a_1.10_amd64'));
  });

  it('keeps an old version until a newer one is in the tree', async () => {
    const old = { a_1_amd64: '', b_1_amd64: '', c_1_amd64: '' };
    const { upstream, run } = await scene(debs(old), IN_RELEASE);
    await run({ choice: { newest: true, allowMissing: true } });
    const whole = debs({ ...old, a_2_amd64: '', b_2_amd64: '', c_2_amd64: '' });
    upstream.tree = { ...whole };
    delete upstream.tree['a_2_amd64.deb'];
    for (const options of [{ include: ['a_*', 'c_*'] }, {}])
      assert.deepEqual((await run(options)).names, ['a_1_amd64', 'b_1_amd64', 'c_2_amd64']);
    upstream.tree = whole;
    assert.deepEqual((await run({})).names, ['a_2_amd64', 'b_1_amd64', 'c_2_amd64']);
  });
});

describe('mirror --with-deps', () => {
  it('takes what apt would ask for, and no more', async () => {
    const needed = {
      app_1_amd64: `Pre-Depends: pre:any\nRecommends: nice, elsewhere\nSuggests: extra
Depends: lib (<< 2), absent | first | extra, mailer (>= 3),\n cross:i386, data, libc`,
      cross_1_i386: 'Depends: lib, tool',
      data_1_all: 'Depends: app',
      first_1_amd64: '',
      'lib_1.5_amd64': '',
      lib_1_i386: '',
      nice_1_all: '',
      postbox_1_amd64: 'Provides: mailer (= 3)',
      pre_1_amd64: '',
      tool_1_amd64: 'Multi-Arch: foreign',
    };
    const others = {
      cross_1_amd64: '',
      extra_1_amd64: '',
      lib_1_amd64: '',
      lib_2_amd64: '',
      pigeon_1_amd64: 'Provides: mailer, first',
      pre_1_i386: '',
    };
    const { run } = await scene(debs({ ...others, ...needed }), IN_RELEASE);
    const { names, warnings } = await run({
      ...WITH_DEPS,
      choice: { withDeps: true, architectures: ['amd64'] },
    });
    assert.deepEqual(names, Object.keys(needed));
    assert.match(warnings.join(), /^clients need another repository for libc,/);
    assert.ok((await run({ exclude: ['first*', 'pigeon*'] })).names.includes('extra_1_amd64'));
  });

  it('follows dependencies from one suite of a run into another, when only one has changed too', async () => {
    const stable = debs({ lib_1_amd64: '', new_1_amd64: '', other_1_amd64: '' });
    const updates = (fields: string) =>
      renamed(debs({ app_2_amd64: fields, lib_2_amd64: '' }), 'updates');
    const { upstream, run } = await scene(
      { ...stable, ...updates('Depends: lib') },
      IN_RELEASE,
      'dists/updates/InRelease',
    );
    assert.deepEqual(await run(WITH_DEPS), {
      names: ['app_2_amd64', 'lib_1_amd64', 'lib_2_amd64'],
      warnings: [],
    });
    upstream.tree = { ...stable, ...updates('Depends: lib, new') };
    assert.ok((await run({})).names.includes('new_1_amd64'));
  });

  it('takes what dnf may ask for: files, rich and weak dependencies', async () => {
    const list = (kind: string, ...entries: string[]) =>
      `<rpm:${kind}>${entries.map((entry) => `<rpm:entry name=${entry}/>`).join('')}</rpm:${kind}>`;
    const needed = {
      'app-1':
        list(
          'requires',
          '"/usr/bin/shell"',
          '"/opt/data"',
          '"rpmlib(Any)"',
          '"lib" flags="EQ" epoch="0" ver="1"',
          '"((range &gt;= 1 with range &lt; 3) and (libz.so.1()(64bit) if condition else otherwise))"',
        ) +
        list('recommends', '"weak"') +
        list('suggests', '"extra"'),
      'data-1': '',
      'lib-1': '',
      'otherwise-1': '',
      'plugin-1': list('supplements', '"(app and lib)"'),
      'range-2': '',
      'shell-1': '<file>/usr/bin/shell</file>',
      'weak-1': '',
      'zlib-1': list('provides', '"libz.so.1()(64bit)"'),
    };
    const others = {
      'condition-1': '',
      'extra-1': list('supplements', '"(app and condition)"'),
      'lib-2': '',
      'range-1': '',
      'range-3': '',
    };
    const hexOf = (file: string) => sha256(Buffer.from(file));
    const entries = Object.entries({ ...others, ...needed }).map(([file, format]) => {
      const [name, version] = file.split('-');
      return `<package><name>${name}</name><arch>x86_64</arch><version epoch="0" ver="${version}" rel="7"/>
        <checksum type="sha256">${hexOf(file)}</checksum><location href="${file}.rpm"/><format>${format}</format></package>`;
    });
    const primary = gzipSync(`<metadata>${entries.join('')}</metadata>`);
    const filelists = Buffer.from(
      `<filelists><package pkgid="${hexOf('data-1')}"><file>/opt/data</file></package></filelists>`,
    );
    const data = `<data type="filelists"><checksum type="sha256">${sha256(filelists)}</checksum><location href="repodata/filelists.xml"/></data>`;
    const { run } = await scene(
      {
        ...filesOf(Object.keys({ ...others, ...needed }), '.rpm'),
        [PRIMARY]: primary,
        'repodata/filelists.xml': filelists,
        [REPOMD]: Buffer.from(String(repomd(primary)).replace('<data', `${data}$&`)),
      },
      REPOMD,
    );
    assert.deepEqual(await run(WITH_DEPS), { names: Object.keys(needed), warnings: [] });
  });

  it('takes what pacman would ask for', async () => {
    const packages = {
      app: '%DEPENDS%\nlib>=1.0\nsh\n',
      bash: '%PROVIDES%\nsh\n',
      lib: '',
      other: '',
    };
    const entries = Object.entries(packages).map(([name, fields]) => {
      const body = Buffer.from(
        `%FILENAME%\n${name}.pkg.tar\n\n%NAME%\n${name}\n\n%VERSION%\n1.0-1\n\n%SHA256SUM%\n${sha256(Buffer.from(name))}\n\n${fields}`,
      );
      return { header: { name: `${name}/desc`, size: body.length }, body };
    });
    const database = gzipSync(await packTar(entries));
    const { run } = await scene(
      { ...filesOf(Object.keys(packages), '.pkg.tar'), [DATABASE]: database },
      DATABASE,
    );
    assert.deepEqual((await run(WITH_DEPS)).names, ['app.pkg', 'bash.pkg', 'lib.pkg']);
  });
});
