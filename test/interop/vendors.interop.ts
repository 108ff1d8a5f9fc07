import assert from 'node:assert/strict';
import { mkdtemp, readdir, readFile, utimes } from 'node:fs/promises';
import { userInfo } from 'node:os';
import { gzipSync } from 'node:zlib';
import { sha256 } from '../support/bytes.js';
import { onCleanup } from '../support/cleanup.js';
import { useSandbox } from '../support/cli.js';
import { mountConfig } from '../support/proxy.js';
import { release, REPOMD, SUITE, type Tree } from '../support/repository.js';
import { startUpstream, type Upstream } from '../support/tree.js';
import { Nginx } from './support/nginx.js';
import { readTree, sh, startSemel, writeTree } from './support/packages.js';
import { AS_ROOT } from './support/sample-package.js';

describe("a vendor's repository", () => {
  const sandbox = useSandbox();

  /** Returns a function that runs apt-get on a fresh machine, and gives the names of what is installed there. */
  async function aptMachine(sources: string[], proxy = 'DIRECT') {
    const root = await mkdtemp(sandbox().path('machine-'));
    await writeTree(root, {
      'var/lib/dpkg/status': '',
      'etc/apt/sources.list': sources.map((source) => `deb [trusted=yes] ${source}\n`).join(''),
      'apt.conf': `Dir "${root}"; Dir::State::status "${root}/var/lib/dpkg/status";
        APT::Architecture "amd64"; APT::Architectures { "amd64"; }; APT::Sandbox::User "${userInfo().username}";
        APT::Update::Error-Mode "any"; Acquire::Languages "none"; Acquire::http::Proxy "${proxy}";
        DPkg::Options { "--root=${root}"; "--log=${root}/dpkg.log"; };`,
    });
    return async (command: string): Promise<string[]> => {
      await sh(
        sandbox(),
        `cd ${root}; export APT_CONFIG=${root}/apt.conf PATH=$PATH:/usr/sbin:/sbin
        mkdir -p opt var/{lib/apt/lists/partial,cache/apt/archives/partial,log/apt} etc/apt/{apt.conf,preferences}.d
        apt-get update; ${AS_ROOT} apt-get --yes ${command}`,
      );
      return readdir(`${root}/opt`);
    };
  }

  async function dnfMachine(source: string) {
    const root = await mkdtemp(sandbox().path('machine-'));
    await writeTree(root, {
      'dnf.conf': `[main]\nreposdir=${root}/repos\nvarsdir=${root}/vars\nplugins=0\ngpgcheck=0\nproxy=\n`,
      'repos/sample.repo': `[sample]\nname=sample\n${source}\nskip_if_unavailable=0\n`,
    });
    return async (command: string): Promise<string[]> => {
      await sh(
        sandbox(),
        `mkdir -p ${root}/system/opt
        ${AS_ROOT} dnf --config ${root}/dnf.conf --installroot ${root}/system --releasever 1 --assumeyes ${command}`,
      );
      return readdir(`${root}/system/opt`);
    };
  }

  /** Each `NAME-VERSION` installs a file of that name in /opt. They go to `pool` under a new directory. */
  async function buildDebs(packages: Record<string, string>): Promise<string> {
    const top = await mkdtemp(sandbox().path('build-'));
    for (const [file, fields] of Object.entries(packages)) {
      const [name, version] = file.split('-');
      await writeTree(`${top}/sources/${file}`, {
        'DEBIAN/control': `Package: ${name}\nVersion: ${version}\nArchitecture: amd64\nMaintainer: Packager <packager@example.org>\nDescription: a sample\n${fields}\n`,
        [`opt/${file}`]: file,
      });
    }
    await sh(
      sandbox(),
      `cd ${top}; mkdir -p repository/pool; chmod 755 sources/*/DEBIAN
      for source in sources/*; do dpkg-deb -Zgzip --root-owner-group --build $source repository/pool; done`,
    );
    return `${top}/repository`;
  }

  /** The same for rpm, in `noarch`. */
  async function buildRpms(packages: Record<string, string>): Promise<string> {
    const top = await mkdtemp(sandbox().path('build-'));
    for (const [file, tags] of Object.entries(packages)) {
      const [name, version] = file.split('-');
      await writeTree(top, {
        [`${file}.spec`]: `Name: ${name}\nVersion: ${version}\nRelease: 1\nSummary: A sample\nLicense: MIT\nBuildArch: noarch\n${tags}
%description\nA sample.\n%install\ninstall -D /dev/null %{buildroot}/opt/${file}\n%files\n/opt/${file}\n`,
      });
    }
    await sh(
      sandbox(),
      `cd ${top}; rpmbuild -bb --define "_topdir ${top}" --define "_tmppath ${top}" --define "_dbpath ${top}/db" \\
        --define "__os_install_post %{nil}" *.spec`,
    );
    return `${top}/RPMS`;
  }

  /** Takes the mirror away, after a tree and a prefetch behind a mount. Returns the URLs of both. */
  async function copiesOf(
    tree: Tree,
    indexes: string[],
    flags = '',
  ): Promise<{ copies: string[]; said: string }> {
    const { root, server } = await startUpstream(tree);
    const proxy = await startSemel(sandbox(), mountConfig('/vendor/', [root]));
    const urls = indexes.map((index) => root + index);
    await sh(sandbox(), `semel prefetch --repo ${urls.join(' --repo ')} --pin ${flags}`);
    const said = await sh(sandbox(), `semel mirror ${urls.join(' ')} tree ${flags}`);
    await server.stop();
    return { copies: [`file://${sandbox().path('tree')}`, `${proxy}/vendor`], said };
  }

  it('gives apt a package with its dependencies, and no more, across two suites', async () => {
    const suites = {
      stable: {
        'app-1.9': '',
        'app-1.10':
          'Pre-Depends: pre\nDepends: lib (>= 1), absent | first | other, mailer\nRecommends: nice\nSuggests: other',
        'lib-1': '',
        'pre-1': '',
        'first-1': '',
        'postbox-1': 'Provides: mailer',
        'nice-1': '',
        'other-1': '',
        'late-1': '',
      },
      updates: { 'lib-2': 'Depends: late' },
    };
    const tree: Tree = {};
    for (const [suite, packages] of Object.entries(suites)) {
      const top = await buildDebs(packages);
      await sh(
        sandbox(),
        `cd ${top}; mkdir -p dists/${suite}/main/binary-amd64
        apt-ftparchive packages pool > dists/${suite}/main/binary-amd64/Packages
        apt-ftparchive -o APT::FTPArchive::Release::Suite=${suite} release dists/${suite} > ../Release; mv ../Release dists/${suite}`,
      );
      Object.assign(tree, await readTree(top));
    }
    const indexes = ['dists/stable/Release', 'dists/updates/Release'];
    const { copies } = await copiesOf(tree, indexes, "--include 'app_*' --newest --with-deps");
    const expected = ['app-1.10', 'first-1', 'late-1', 'lib-2', 'nice-1', 'postbox-1', 'pre-1'];
    for (const url of copies) {
      const aptGet = await aptMachine([`${url} stable main`, `${url} updates main`]);
      assert.deepEqual(await aptGet('install app'), expected);
    }
    assert.equal((await readdir(sandbox().path('tree/pool'))).length, expected.length + 1);
  });

  it('gives dnf a package with its dependencies, and no more, from above its index', async () => {
    const top = await buildRpms({
      'app-1.9': '',
      'app-1.10':
        'Requires: lib < 2, /opt/data-1, mailer, (rich if lib)\nRecommends: nice\nSuggests: other',
      'lib-1': '',
      'lib-2': '',
      'data-1': '',
      'postbox-1': 'Provides: mailer',
      'rich-1': '',
      'nice-1': '',
      'plugin-1': 'Supplements: (app and lib)',
      'other-1': '',
    });
    await sh(
      sandbox(),
      `cd ${top}; mkdir x86_64; createrepo_c --location-prefix .. --outputdir x86_64 .`,
    );
    const { copies, said } = await copiesOf(
      await readTree(top),
      [`x86_64/${REPOMD}`],
      "--include 'app-*' --newest --with-deps",
    );
    assert.match(said, /^clients need the URL of \S+\/tree\/x86_64\/$/m);
    const expected = ['app-1.10', 'data-1', 'lib-1', 'nice-1', 'plugin-1', 'postbox-1', 'rich-1'];
    for (const url of copies)
      assert.deepEqual(await (await dnfMachine(`baseurl=${url}/x86_64/`))('install app'), expected);
    assert.equal((await readdir(sandbox().path('tree/noarch'))).length, expected.length);
  });

  const FLAT = [
    {
      name: 'without a Release',
      index: 'Packages.gz',
      line: './',
      script: 'apt-ftparchive packages . | gzip > Packages.gz',
    },
    {
      name: 'with its packages in another directory',
      index: 'apt/stable/Release',
      line: 'apt/stable/',
      script: `mkdir -p apt/stable; apt-ftparchive packages pool > apt/stable/Packages
        apt-ftparchive release apt/stable > ../Release; mv ../Release apt/stable`,
    },
    {
      name: 'with a leading slash, a path listed twice and an entry without one',
      index: 'Release',
      line: './',
      script: `apt-ftparchive packages pool | sed 's|^Filename: |&/|' > ../entry
        { sed 's/^Version: 1/Version: 0/; s/^SHA256: .*/SHA256: ${'0'.repeat(64)}/' ../entry; cat ../entry; echo 'Package: ghost'; } > Packages
        apt-ftparchive release . > ../Release; mv ../Release .`,
    },
    {
      name: 'with its packages above its URL',
      index: 'amd64/Packages',
      base: '/amd64',
      line: './',
      script: 'mkdir amd64; cd amd64; apt-ftparchive packages ../pool > Packages',
    },
  ];
  for (const { name, index, base = '', line, script } of FLAT) {
    it(`is copied if it is flat, ${name}`, async () => {
      const top = await buildDebs({ 'app-1': '' });
      await sh(sandbox(), `cd ${top}; ${script}`);
      const { copies, said } = await copiesOf(await readTree(top), [index]);
      assert.equal(/`deb URL (\S+)`/.exec(said)?.[1] ?? './', line);
      for (const url of copies)
        assert.deepEqual(await (await aptMachine([`${url}${base} ${line}`]))('install app'), [
          'app-1',
        ]);
    });
  }

  describe('that is updated in parts', () => {
    const PACKAGES = 20_000;
    const CHANGED_EACH_DAY = 100;
    /** The version of each further package, on that day. */
    const versionsOn = (day: number): number[] =>
      Array.from({ length: PACKAGES }, (_, at) =>
        at % (PACKAGES / CHANGED_EACH_DAY) === 0 ? day : 1,
      );
    const hexOf = (text: string): string => sha256(Buffer.from(text));

    /** Two machines update and install on three days. Those after the first cost the proxy's no more than the other. */
    async function compare(
      publish: (day: number) => Promise<void>,
      machines: ((command: string) => Promise<string[]>)[],
      bytesSent: () => Promise<number> | number,
    ): Promise<void> {
      let whole = 0;
      for (const day of [1, 2, 3]) {
        await publish(day);
        const costs: number[] = [];
        for (const machine of machines) {
          const before = await bytesSent();
          assert.ok((await machine(`install day${day}`)).includes(`day${day}-1`));
          costs.push((await bytesSent()) - before);
        }
        const [direct, proxied] = costs;
        console.log(`        day ${day}: ${direct} bytes direct, ${proxied} through the proxy`);
        whole ||= direct;
        if (day > 1) assert.ok(direct < whole / 2 && proxied < 1.05 * direct, costs.join());
      }
    }

    const DAYS = { 'day1-1': '', 'day2-1': '', 'day3-1': '' };

    it('costs apt no more through the proxy, which still learns its hashes', async () => {
      const top = await buildDebs(DAYS);
      await sh(sandbox(), `cd ${top}; apt-ftparchive packages pool > ../entries`);
      const [pool, { entries }] = [await readTree(top), await readTree(`${top}/..`)];
      // Without a date, apt would take a Release from the same second for the one that it has.
      const how = { lastModified: '' };
      const upstream: Upstream = await startUpstream({}, how);
      const stem = 'main/binary-amd64/Packages';
      const row = (bytes: Buffer, name = '') => ` ${sha256(bytes)} ${bytes.length} ${name}\n`;
      let last = Buffer.alloc(0);
      const publish = async (day: number): Promise<void> => {
        const others = versionsOn(day).map(
          (version, at) =>
            `Package: p${at}\nVersion: ${version}\nArchitecture: amd64\nFilename: pool/p${at}_${version}_amd64.deb\nSize: 1\nSHA256: ${hexOf(`${at} ${version}`)}\n\n`,
        );
        const own = String(entries)
          .split(/(?<=\n\n)/)
          .filter((entry) => Number(/day(\d)/.exec(entry)?.[1]) <= day);
        const text = Buffer.from([...own, ...others].join(''));
        await writeTree(sandbox().workDir, { old: last, new: text });
        const patch = Buffer.from(await sh(sandbox(), 'diff --ed old new || true'));
        const list = `SHA256-Current:${row(text).trimEnd()}\nSHA256-History:\n${row(last, `${day}`)}SHA256-Patches:\n${row(patch, `${day}`)}SHA256-Download:\n${row(gzipSync(patch), `${day}.gz`)}`;
        const served = {
          [`${stem}.gz`]: gzipSync(text),
          ...(day > 1 && { [`${stem}.diff/Index`]: Buffer.from(list) }),
        };
        const fields = `Date: Mon, 0${day} Jan 2024 00:00:00 UTC\nArchitectures: amd64\nComponents: main\n`;
        const Release = String(release({ [stem]: text, ...served }, fields)).replace(
          /SHA512:.*/s,
          '',
        );
        const suite = {
          ...served,
          [`${stem}.diff/${day}.gz`]: gzipSync(patch),
          Release: Buffer.from(Release),
        };
        upstream.tree = {
          ...pool,
          ...Object.fromEntries(
            Object.entries(suite).map(([path, bytes]) => [SUITE + path, bytes]),
          ),
        };
        how.lastModified = new Date(Date.UTC(2024, 0, day)).toUTCString();
        last = text;
      };
      const proxy = await startSemel(sandbox());
      await sh(sandbox(), `semel digest --add ${top}/pool/day3*`);
      const sources = [`${upstream.root} stable main`];
      await compare(
        publish,
        [await aptMachine(sources), await aptMachine(sources, proxy)],
        () => upstream.server.bytesSent,
      );
      assert.equal(upstream.server.requestsFor('/pub/pool/day3_1_amd64.deb').length, 1);
    });

    // Debian builds dnf without zchunk, so zchunk's own downloader takes its part.
    it('costs a zchunk client no more through the proxy', async () => {
      const site = sandbox().path('site');
      const nginx = await Nginx.start(
        (address) => `log_format bytes $body_bytes_sent;
          server { listen ${address}; root ${site}; access_log ${site}.log bytes; }`,
      );
      onCleanup(() => nginx.close());
      const publish = async (day: number): Promise<void> => {
        const entries = versionsOn(day).map(
          (version, at) =>
            `<package type="rpm"><name>p${at}</name><checksum type="sha256">${hexOf(`${at} ${version}`)}</checksum><location href="p${at}-${version}.rpm"/></package>\n`,
        );
        const primary = `<metadata>${entries.join('')}</metadata>`;
        await writeTree(site, { [`day${day}-1.rpm`]: 'a package', 'primary.xml': primary });
        await sh(sandbox(), `cd ${site}; zck --manual-chunk --split '<package ' primary.xml`);
        const forms = {
          primary: gzipSync(primary),
          primary_zck: await readFile(`${site}/primary.xml.zck`),
        };
        const data = [];
        for (const [type, bytes] of Object.entries(forms)) {
          const path = `repodata/${sha256(bytes)}-primary.xml.${type === 'primary' ? 'gz' : 'zck'}`;
          await writeTree(site, { [path]: bytes });
          data.push(
            `<data type="${type}"><checksum type="sha256">${sha256(bytes)}</checksum><location href="${path}"/><size>${bytes.length}</size></data>`,
          );
        }
        await writeTree(site, {
          [REPOMD]: `<repomd xmlns="http://linux.duke.edu/metadata/repo">${data.join('')}</repomd>`,
        });
        await utimes(`${site}/${REPOMD}`, day * 86_400, day * 86_400);
      };
      const machine = (name: string, proxy: string) => async (command: string) => {
        await sh(
          sandbox(),
          `mkdir -p ${name}; cd ${name}; export http_proxy=${proxy}
          index=$(curl -fsS ${nginx.url}/${REPOMD} | grep -o 'repodata/[^"]*zck')
          zckdl --fail-no-ranges $(test -f old && echo --source old) ${nginx.url}/$index
          unzck --stdout *.zck | cmp - ${site}/primary.xml; mv *.zck old
          curl -fsS -A libdnf ${nginx.url}/${command.split(' ')[1]}-1.rpm -o ${command.split(' ')[1]}-1`,
        );
        return readdir(sandbox().path(name));
      };
      const bytesSent = async () => {
        const lines = (await readFile(`${site}.log`, 'utf8')).split('\n');
        return lines.reduce((sum, line) => sum + Number(line), 0);
      };
      await compare(
        publish,
        [machine('direct', ''), machine('proxied', await startSemel(sandbox()))],
        bytesSent,
      );
    });
  });
});
