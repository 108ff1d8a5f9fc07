import assert from 'node:assert/strict';
import { mkdtemp, readdir, readFile, writeFile } from 'node:fs/promises';
import { userInfo } from 'node:os';
import { seededBytes } from '../support/bytes.js';
import { useSandbox } from '../support/cli.js';
import { mountConfig } from '../support/proxy.js';
import { IN_RELEASE, REPOMD, type Tree } from '../support/repository.js';
import { startUpstream, type Upstream } from '../support/tree.js';
import { GnuPg } from './support/gnupg.js';
import { readTree, sh, startSemel, writeTree } from './support/packages.js';
import { AS_ROOT, CONTROL, SPEC } from './support/sample-package.js';

const payloadOf = (version: number): Buffer => seededBytes(200_000, version);

describe('a signed repository, installed from with signature checks on', () => {
  const sandbox = useSandbox();
  let gpg: GnuPg;
  let key: string;

  beforeEach(async () => {
    gpg = await GnuPg.create({ algorithm: 'rsa2048' });
    key = sandbox().path('key.asc');
    await writeFile(key, gpg.run(['--armor', '--export']));
  });

  /** Prefetches it behind a mount, and takes its mirror away. Returns the mount's URL. */
  async function mountOffline(tree: Tree, index: string): Promise<string> {
    const { root, server } = await startUpstream(tree);
    const proxy = await startSemel(sandbox(), mountConfig('/distro/', [root]));
    await sh(sandbox(), `semel prefetch --repo ${root}${index} --keyring ${key} --pin`);
    await server.stop();
    return `${proxy}/distro`;
  }

  describe('by apt', () => {
    async function build(suite: string, version: number, packer = 'gzip'): Promise<Tree> {
      const top = await mkdtemp(sandbox().path('build-'));
      await writeTree(top, {
        'source/DEBIAN/control': CONTROL.replace('1.0', `${version}.0`),
        'source/opt/sample': payloadOf(version),
      });
      await sh(
        sandbox(),
        `cd ${top}; chmod 755 source/DEBIAN
        index=dists/${suite}/main/binary-amd64
        mkdir -p repository/{pool/main,$index}; cd repository
        dpkg-deb --root-owner-group --build ../source pool/main
        apt-ftparchive packages pool > $index/Packages
        cp $index/Packages ../Packages; ${packer} $index/Packages; cp ../Packages $index
        apt-ftparchive -o APT::FTPArchive::Release::Suite=${suite} -o APT::FTPArchive::Release::Components=main \\
          -o APT::FTPArchive::Release::Architectures=amd64 -o APT::FTPArchive::Release::Acquire-By-Hash=yes \\
          release dists/${suite} > ../Release
        rm $index/Packages
        cd $index; mkdir -p by-hash/SHA512
        for file in Packages.*; do cp $file by-hash/SHA512/$(sha512sum < $file | cut -d' ' -f1); done`,
      );
      const release = await readFile(`${top}/Release`);
      return {
        ...(await readTree(`${top}/repository`)),
        [`dists/${suite}/InRelease`]: gpg.run(['--clearsign'], release),
        [`dists/${suite}/Release`]: release,
        [`dists/${suite}/Release.gpg`]: gpg.sign(release, '--armor'),
      };
    }

    /** The scripts of one section of docs/mirror.md, with its hosts and paths moved into the sandbox. */
    async function recipe(heading: string, [first, second = first]: Upstream[]): Promise<string[]> {
      const page = await readFile(new URL('../../docs/mirror.md', import.meta.url), 'utf8');
      const section = page.split('\n## ').find((text) => text.startsWith(heading)) ?? '';
      return [...section.matchAll(/^```sh\n(.*?)^```/gms)].map(([, script]) =>
        script
          .replaceAll('https://a.example.org/debian/', first.root)
          .replaceAll('https://b.example.org/debian/', second.root)
          .replaceAll('/usr/share/keyrings/debian-archive-keyring.gpg', key)
          .replaceAll(/\/srv\/|\/media\/usb\//g, `${sandbox().workDir}/`)
          .replaceAll(/\/(etc|var\/lib)\/apt\//g, '$$ROOT$&'),
      );
    }

    /** On a fresh machine, which `setUp` gives its sources. Returns what was installed. */
    async function install(setUp: string): Promise<Buffer> {
      const root = await mkdtemp(sandbox().path('machine-'));
      await writeTree(root, {
        'var/lib/dpkg/status': '',
        'apt.conf': `Dir "${root}"; Dir::State::status "${root}/var/lib/dpkg/status";
          APT::Architecture "amd64"; APT::Sandbox::User "${userInfo().username}";
          APT::Update::Error-Mode "any"; Acquire::By-Hash "force"; Acquire::Languages "none";
          DPkg::Options { "--root=${root}"; "--log=${root}/dpkg.log"; };`,
      });
      await sh(
        sandbox(),
        `export ROOT=${root} APT_CONFIG=${root}/apt.conf PATH=$PATH:/usr/sbin:/sbin
        mkdir -p $ROOT/var/{lib/apt/lists/partial,cache/apt/archives/partial,log/apt}
        mkdir -p $ROOT/etc/apt/{apt.conf,preferences,sources.list}.d
        ${setUp}
        ${AS_ROOT} apt-get install --yes sample`,
      );
      return readFile(`${root}/opt/sample`);
    }

    const from = (url: string, suite = 'stable'): string =>
      `echo 'deb [signed-by=${key}] ${url} ${suite} main' > $ROOT/etc/apt/sources.list; apt-get update`;

    for (const packer of ['xz --check=sha256', 'bzip2', 'lz4 -q -m --rm']) {
      it(`crosses an air gap as the docs say, with indexes packed by ${packer}`, async () => {
        const upstream = await startUpstream(await build('stable', 1, packer));
        const [near, far] = await recipe('Across an air gap', [upstream]);
        await sh(sandbox(), near);
        await upstream.server.stop();
        assert.deepEqual(await install(far), payloadOf(1));
      });
    }

    it('carries only what has changed since the last trip, as the docs say', async () => {
      const still = await build('stable-updates', 9);
      const upstream = await startUpstream({ ...still, ...(await build('stable', 1)) });
      await sh(sandbox(), `semel mirror ${upstream.root}dists/stable-updates/InRelease debian`);
      const [near, far] = await recipe('Across an air gap', [upstream]);
      await sh(sandbox(), near);
      await install(far);
      // The first of these never arrives.
      for (const version of [2, 3]) {
        upstream.tree = await build('stable', version);
        await sh(sandbox(), near);
      }
      const carried = await sh(sandbox(), 'tar -tf changes.tar');
      assert.deepEqual(carried.match(/sample_\d/g), ['sample_3']);
      assert.doesNotMatch(carried, /stable-updates/);
      assert.deepEqual(await install(far), payloadOf(3));
      await sh(sandbox(), 'diff -r -x .semel debian carried');
      await sh(sandbox(), near);
      assert.equal(await sh(sandbox(), 'tar -tf changes.tar'), '');
      assert.deepEqual(await install(far), payloadOf(3));
    });

    it('is kept in snapshots, and goes back to one, as the docs say', async () => {
      const upstream = await startUpstream({});
      const [mirror] = await recipe('Only some packages', [upstream]);
      const [keep, goBack, forget] = await recipe('Snapshots', [upstream]);
      for (const version of [1, 2]) {
        upstream.tree = await build('stable', version);
        await sh(sandbox(), `${mirror}\ndate() { echo 2026-03-0${version}; }\n${keep}`);
      }
      const current = from(`file:${sandbox().path('snapshots/current')}`);
      assert.deepEqual(await install(current), payloadOf(2));
      assert.deepEqual(await install(`${current}\n${goBack}\n${forget}`), payloadOf(1));
    });

    it('is mirrored night after night as the docs say, in silence', async () => {
      const stable = await build('stable', 1);
      const mirrors = [await startUpstream({}), await startUpstream({})];
      const [script] = await recipe('A nightly mirror', mirrors);
      const tree = sandbox().path('debian');
      for (const version of [2, 3]) {
        const updates = await build('stable-updates', version);
        for (const mirror of mirrors) mirror.tree = { ...stable, ...updates };
        assert.equal(await sh(sandbox(), script), '');
        assert.deepEqual(await install(from(`file:${tree}`, 'stable-updates')), payloadOf(version));
        assert.equal((await readdir(`${tree}/pool/main`)).length, 2);
      }
      assert.deepEqual(await install(from(`file:${tree}`)), payloadOf(1));
    });

    it('is mirrored to a pool/ on another disk, which is all that has room for it', async () => {
      const upstream = await startUpstream(await build('stable', 1));
      await sh(
        sandbox(),
        `semel daemon start; mkdir small; export -f semel
        unshare --map-root-user --mount bash -ec '
          mount -t tmpfs -o size=128k none small; mkdir small/pool; mount -t tmpfs none small/pool
          semel mirror ${upstream.root}${IN_RELEASE} small; cp -r small tree'`,
      );
      assert.deepEqual(await readdir(sandbox().path('tree/pool')), ['main']);
      assert.deepEqual(await install(from(`file:${sandbox().path('tree')}`)), payloadOf(1));
    });

    it('is served by a mount whose mirror is off', async () => {
      const mount = await mountOffline(await build('stable', 1), IN_RELEASE);
      assert.deepEqual(await install(from(mount)), payloadOf(1));
    });
  });

  describe('by dnf', () => {
    async function build(checksum: string): Promise<Tree> {
      const top = sandbox().path('build');
      await writeTree(top, { 'sample.spec': SPEC, payload: payloadOf(1) });
      await sh(
        sandbox(),
        `cd ${top}
        rpmbuild -bb --define "_topdir ${top}" --define "_tmppath ${top}" --define "_dbpath ${top}/db" sample.spec
        rpmsign --addsign --define "_gpg_path ${gpg.home}" --define "_gpg_name ${gpg.fingerprint}" \\
          --define "__gpg $(command -v gpg)" RPMS/noarch/*.rpm
        createrepo_c --checksum ${checksum} RPMS`,
      );
      const tree = await readTree(`${top}/RPMS`);
      return { ...tree, [`${REPOMD}.asc`]: gpg.sign(tree[REPOMD], '--armor') };
    }

    async function install(baseurl: string): Promise<Buffer> {
      const root = sandbox().path('machine');
      await writeTree(root, {
        'dnf.conf': `[main]\nreposdir=${root}/repos\nvarsdir=${root}/vars\nplugins=0\n`,
        'repos/sample.repo': `[sample]\nname=sample\nbaseurl=${baseurl}\nskip_if_unavailable=0
gpgcheck=1\nrepo_gpgcheck=1\ngpgkey=file://${key}\n`,
      });
      await sh(
        sandbox(),
        `${AS_ROOT} dnf --config ${root}/dnf.conf --installroot ${root}/system --releasever 1 install --assumeyes sample`,
      );
      return readFile(`${root}/system/opt/sample`);
    }

    // createrepo_c also writes sha224, on which dnf aborts.
    for (const checksum of ['sha256', 'sha384', 'sha512']) {
      it(`is written to a tree, with ${checksum}`, async () => {
        const { root, server } = await startUpstream(await build(checksum));
        await sh(sandbox(), `semel mirror ${root}${REPOMD} tree --keyring ${key}`);
        await server.stop();
        assert.deepEqual(await install(`file://${sandbox().path('tree')}`), payloadOf(1));
      });
    }

    it('is served by a mount whose mirror is off', async () => {
      const mount = await mountOffline(await build('sha256'), REPOMD);
      assert.deepEqual(await install(mount), payloadOf(1));
    });
  });
});
