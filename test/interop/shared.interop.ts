import assert from 'node:assert/strict';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { digestHeader, digestOf, KiB, MiB, seededBytes, sha256 } from '../support/bytes.js';
import { onCleanup } from '../support/cleanup.js';
import { Sandbox, until } from '../support/cli.js';
import { CA_FILE, startMirror, type Mirror } from '../support/mirror.js';
import { aptTree, publish, SUITE } from '../support/repository.js';
import { Ceph } from './support/ceph.js';
import { freePort } from './support/free-port.js';

const FILE = seededBytes(3 * MiB, 1);
const OTHER = seededBytes(3 * MiB, 2);
const CHECKSUM = `--checksum sha-256=${sha256(FILE)}`;

/** The first block in this language under a heading of docs/shared.md. */
async function documented(heading: string, language: string): Promise<string> {
  const page = await readFile(new URL('../../docs/shared.md', import.meta.url), 'utf8');
  const block = new RegExp(`^#+ ${heading}\n.*?^\`{3}${language}\n(.*?)^\`{3}`, 'ms').exec(page);
  assert.ok(block, `docs/shared.md has no ${language} under "${heading}"`);
  return block[1];
}

describe('a shared tier on Ceph', function () {
  this.timeout(180_000);
  let ceph: Ceph;
  let origin: Mirror;
  let prefix: string;
  let prefixes = 0;

  before(async () => (ceph = await Ceph.start()));
  after(() => ceph.stop());
  beforeEach(async () => {
    origin = await startMirror({ tls: true });
    prefix = `team-${++prefixes}`;
  });

  /** An empty cache that uses this test's part of the bucket. */
  async function machine(variables: NodeJS.ProcessEnv = {}) {
    const sandbox = await Sandbox.create();
    onCleanup(() => sandbox.close());
    const env = { ...ceph.env(prefix), SSL_CERT_FILE: CA_FILE, ...variables };
    const shell = async (script: string): Promise<string> => {
      const { code, stdout, stderr } = await sandbox.shell(`set -e\n${script}`, { env });
      assert.equal(code, 0, stderr);
      return stdout;
    };
    const json = async (command: string) => JSON.parse(await shell(`semel ${command} --json`));
    return {
      sandbox,
      env,
      shell,
      json,
      has: async (path: string, bytes: Buffer) =>
        assert.ok((await readFile(sandbox.path(path))).equals(bytes), `${path} differs`),
      fetch: async (url: string, flags = '') =>
        (await json(`fetch ${url} -o out ${flags}`)).files[0],
    };
  }

  /** A first machine downloads and uploads, and what that cost the origin is forgotten. */
  async function seed(command: string): Promise<void> {
    await (await machine()).shell(`semel ${command}; semel cache push --pending`);
    origin.requests.length = 0;
  }

  const blobPath = (bytes: Buffer): string => `/${prefix}/v1/blobs/${sha256(bytes)}`;

  describe('spares the origin', () => {
    it('for fetch, by digest and by URL, under a prefix that needs escaping', async () => {
      prefix = "a team's+cache=é";
      const url = origin.serve('/f', FILE);
      await seed(`fetch ${url}`);
      for (const [asked, flags] of [[origin.url('/gone'), CHECKSUM], [url]]) {
        const next = await machine();
        const { sharedBytes, networkBytes, verified, warnings } = await next.fetch(asked, flags);
        await next.has('out', FILE);
        assert.deepEqual(
          { sharedBytes, networkBytes, verified, warnings },
          { sharedBytes: FILE.length, networkBytes: 0, verified: asked !== url, warnings: [] },
        );
      }
      assert.deepEqual([origin.requests.length, origin.bytesSent], [1, 0]);
    });

    it('for ranges', async () => {
      const url = origin.serve('/f', FILE);
      await seed(`ranges ${url} 0-99 100-`);
      const next = await machine();
      await next.shell(`semel ranges ${url} 1000-1999 -o part`);
      await next.has('part', FILE.subarray(1000, 2000));
      assert.equal(origin.bytesSent, 0);
    });

    it('for prefetch, with empty and small files', async () => {
      const files = [FILE, seededBytes(KiB), Buffer.alloc(0)];
      const urls = files.map((bytes, index) => origin.serve(`/${index}`, bytes)).join(' ');
      await seed(`prefetch ${urls}`);
      const next = await machine();
      await next.shell(`semel prefetch ${urls}`);
      const { sharedBytes, uploadedBytes } = await next.json('cache stats');
      assert.deepEqual([sharedBytes, uploadedBytes, origin.bytesSent], [FILE.length + KiB, 0, 0]);
    });

    it('for mirror, of all but the root index', async () => {
      const root = publish(origin, '/debian/', aptTree({ 'pool/a_1_amd64.deb': FILE }));
      await seed(`mirror ${root}${SUITE}InRelease tree`);
      const next = await machine();
      await next.shell(`semel mirror ${root}${SUITE}InRelease tree`);
      await next.has('tree/pool/a_1_amd64.deb', FILE);
      assert.equal(origin.bytesSent, origin.bytesFor(`/debian/${SUITE}InRelease`));
    });

    it('for clients of the proxy, which follow a redirector by themselves', async () => {
      origin = await startMirror();
      const direct = origin.serve('/f', FILE);
      const mirrors = [origin.serve('/m1/g', OTHER), origin.serve('/m2/g', OTHER)];
      const redirected = origin.redirect('/g', mirrors, { Digest: digestHeader(OTHER) });
      for (const isFirst of [true, false]) {
        const [next, address] = [await machine(), `127.0.0.1:${await freePort()}`];
        await next.sandbox.configure(`[proxy]\nlisten = "${address}"`);
        await next.shell(`semel daemon start
          curl -qsSfL -x ${address} ${direct} -o f ${redirected} -o g
          semel cache push --pending`);
        await next.has('f', FILE);
        await next.has('g', OTHER);
        assert.equal(origin.bytesSent, FILE.length + OTHER.length, `first: ${isFirst}`);
      }
    });

    for (const digestsOnly of [true, false]) {
      it(`for the runners of the CI recipe, ${digestsOnly ? 'of what has a checksum' : 'and by URL behind a redirect with a new signature'}`, async () => {
        const store = origin.serve('/store', FILE);
        const release = origin.redirect('/release', (_, count) => `${store}?signature=s${count}`);
        const build = `curl -qsSfL ${release} -o f ${origin.serve('/g', OTHER)} -o g`;
        const toolchain = FILE.subarray(1);
        origin.serve('/toolchain.tar.xz', toolchain);
        origin.serve('/SHA256SUMS', Buffer.from(`${sha256(toolchain)}  toolchain.tar.xz\n`));
        const recipe = (await documented('In CI', 'sh'))
          .replace('s3://example-ci/semel', `s3://team/${prefix}`)
          .replaceAll('https://example.org/', origin.url('/'))
          .replace('./build.sh', build);
        assert.doesNotMatch(recipe, /example/);
        for (let runner = 1; runner <= 3; runner++) {
          const next = await machine({
            SEMEL_SHARED: undefined,
            ...(digestsOnly && { SEMEL_SHARED_DIGESTS_ONLY: undefined }),
          });
          await next.shell(recipe);
          await next.sandbox.killDaemon();
          await next.has('f', FILE);
          await next.has('g', OTHER);
          const times = digestsOnly ? runner : 1;
          assert.deepEqual(
            ['/toolchain.tar.xz', '/store', '/g'].map((path) => origin.bytesFor(path)),
            [toolchain.length, times * FILE.length, times * OTHER.length],
          );
        }
      });
    }
  });

  it('gets a large file whole from racing writers, one of which is killed', async () => {
    const large = seededBytes(100 * MiB, 3);
    const url = origin.serve('/large', large);
    const [killed, racer] = [await machine(), await machine({ SEMEL_SHARED_WRITE: '0' })];
    await racer.fetch(url);
    const before = (await ceph.requests()).length;
    await killed.shell(`semel prefetch ${url}`);
    await until(async () => /POST.*PUT/.test((await ceph.requests()).slice(before).join()));
    await killed.sandbox.killDaemon();
    await Promise.all([
      killed.shell('semel daemon start'),
      racer.shell('SEMEL_SHARED_WRITE=1 semel cache push'),
    ]);
    await until(async () => (await killed.json('daemon status')).shared.waitingUploads === 0);
    const sent = origin.bytesSent;
    assert.ok((await ceph.call('GET', blobPath(large))).equals(large));
    assert.doesNotMatch(String(await ceph.call('GET', '?uploads')), /<Upload>/);
    assert.equal((await (await machine()).fetch(url)).sha256, sha256(large));
    assert.equal(origin.bytesSent, sent);
  });

  it('has a damaged object mended by the first writer that meets it', async () => {
    const url = origin.serve('/f', FILE);
    await seed(`fetch ${url}`);
    await ceph.call('PUT', blobPath(FILE), OTHER);
    const next = await machine();
    assert.match((await next.fetch(url)).warnings.join(), /s3:\/\/team.* sent wrong bytes/);
    await next.has('out', FILE);
    await next.shell('semel cache push --pending');
    assert.ok((await ceph.call('GET', blobPath(FILE))).equals(FILE));
  });

  it('needs no more rights than the documented policy gives', async () => {
    const [writer, reader] = [await ceph.addUser('writer'), await ceph.addUser('reader')];
    const [grant] = JSON.parse(
      (await documented('Rights', 'json')).replace('example-ci/semel', `team/${prefix}`),
    ).Statement;
    const Statement = [
      { ...grant, Principal: { AWS: 'arn:aws:iam:::user/writer' } },
      { ...grant, Principal: { AWS: 'arn:aws:iam:::user/reader' }, Action: 's3:GetObject' },
    ];
    await ceph.call('PUT', '?policy', JSON.stringify({ Version: '2012-10-17', Statement }));
    const large = seededBytes(17 * MiB, 4);
    const url = origin.serve('/f', large);
    const first = await machine(ceph.env(prefix, writer));
    await first.shell(`semel fetch ${url}; semel cache push`);
    const next = await machine({ ...ceph.env(prefix, reader), SEMEL_SHARED_WRITE: '0' });
    assert.deepEqual((await next.fetch(origin.serve('/g', OTHER))).warnings, []);
    assert.equal((await next.fetch(url)).networkBytes, 0);
  });

  it('takes the documented lifecycle rule', async () => {
    const [rule] = JSON.parse(await documented('Eviction', 'json')).Rules;
    const xml = (value: unknown): string =>
      typeof value === 'object'
        ? Object.entries(value ?? {}).reduce((all, [k, v]) => `${all}<${k}>${xml(v)}</${k}>`, '')
        : String(value);
    const body = xml({ LifecycleConfiguration: { Rule: rule } });
    const md5 = Buffer.from(digestOf(Buffer.from(body), 'md5'), 'hex').toString('base64');
    await ceph.call('PUT', '?lifecycle', body, { 'Content-MD5': md5 });
    assert.match(
      String(await ceph.call('GET', '?lifecycle')),
      /<Days>30<.*<DaysAfterInitiation>1</,
    );
  });

  it('costs each command one warning when it refuses the login', async () => {
    const url = origin.serve('/f', FILE);
    const index = `${publish(origin, '/debian/', aptTree({ 'pool/a_1_amd64.deb': FILE }))}${SUITE}InRelease`;
    const sums = origin.serve('/SUMS', Buffer.from(`${sha256(FILE)}  f\n`));
    const commands = [
      `fetch ${url} --sums ${sums}`,
      `ranges ${url} 0-99`,
      `prefetch ${url}`,
      `prefetch --repo ${index}`,
      `mirror ${index} tree`,
      `run -- curl -qsSf ${url} -o f`,
    ];
    const warned: string[] = [];
    for (const command of commands) {
      const next = await machine({ AWS_SECRET_ACCESS_KEY: 'mistyped', SEMEL_SHARED_WRITE: '0' });
      const output = await next.shell(`semel ${command} 2>&1`);
      if (output.match(/the shared tier .* failed/g)?.length === 1) warned.push(command);
    }
    assert.deepEqual(warned, commands);
  });

  for (const [cause, variables] of Object.entries({
    SignatureDoesNotMatch: { AWS_SECRET_ACCESS_KEY: 'mistyped-secret' },
    InvalidAccessKeyId: { AWS_ACCESS_KEY_ID: 'mistyped-key' },
    NoSuchBucket: { SEMEL_SHARED: 's3://mistyped/team' },
  })) {
    it(`costs one warning for ${cause}, and fails only cache push`, async () => {
      const next = await machine(variables);
      const urls = `${origin.serve('/f', FILE)} ${origin.serve('/g', OTHER)}`;
      const { files } = await next.json(`fetch ${urls}`);
      const warnings = files.flatMap((file: { warnings: string[] }) => file.warnings);
      assert.match(warnings.join('\n'), new RegExp(`^.*${cause}.*$`));
      assert.equal((await next.sandbox.run(['cache', 'push'], { env: next.env })).code, 3);
      const log = await readFile(join(next.sandbox.cacheDir, 'daemon.log'), 'utf8');
      assert.match(log, new RegExp(cause));
      assert.doesNotMatch(log, /mistyped-|owner/);
    });
  }
});
