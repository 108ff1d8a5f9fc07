import assert from 'node:assert/strict';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { Authority } from '../../src/daemon/proxy/tls/authority.js';
import { KiB, seededBytes } from '../support/bytes.js';
import { BIN, Sandbox, until } from '../support/cli.js';
import { CA_FILE, startMirror } from '../support/mirror.js';
import { MIRROR_CA, ProxyClient } from '../support/proxy-client.js';

const file = seededBytes(100 * KiB);

describe('semel run', () => {
  let sandbox: Sandbox;
  before(async () => (sandbox = await Sandbox.create()));
  after(() => sandbox.close());

  /** A run whose command waits, and a client that does what the command's environment says. */
  async function waitingRun(flags: string[], env: NodeJS.ProcessEnv = {}) {
    const script = 'trap "exit 9" TERM; echo "$https_proxy $SSL_CERT_FILE"; read -r line';
    const { child, outcome } = sandbox.start(['run', ...flags, '--', 'bash', '-c', script], {
      env,
      input: null,
    });
    const [proxy, bundle] = String((await once(child.stdout, 'data'))[0])
      .trim()
      .split(' ');
    const { port, password } = new URL(proxy);
    const client = new ProxyClient(Number(port), await readFile(bundle, 'utf8'), password);
    return { child, outcome, client, bundle, password };
  }

  it('leaves the command its arguments, streams, descriptors and exit code', async () => {
    const script = 'cat - "$1" /dev/fd/3; shift; printf "[%s]" "$@"; echo complaint >&2; exit 37';
    const { code, stdout, stderr } = await sandbox.shell(
      `semel run -q sh -c '${script}' sh <(printf b) 'c $d' -q 3< <(printf e)`,
      { input: 'a' },
    );
    assert.deepEqual([code, stdout, stderr], [37, 'abe[c $d][-q]', 'complaint\n']);
  });

  it('passes on descriptors that follow a gap, and none of its own', async function () {
    if (process.platform !== 'linux') this.skip();
    // Some builds of OpenSSL leave /dev/urandom open in every child.
    const script =
      'cat <&5 >&7; echo b >&9; for n in 3 4 6 8 $(seq 10 30); do [ ! -e /dev/fd/$n ] || [ /dev/fd/$n -ef /dev/urandom ] || echo $n; done';
    const { stdout, stderr } = await sandbox.shell(
      `semel run -q sh -c '${script}' 5< <(printf a) 7>out 9>&1 | cat`,
    );
    assert.deepEqual([stdout, stderr], ['b\n', '']);
    assert.equal(await readFile(sandbox.path('out'), 'utf8'), 'a');
  });

  it("caches with the user's own trust, passes a signal on, reports, and leaves nothing", async () => {
    const mirror = await startMirror({ tls: true });
    const url = mirror.serve('/f', file);
    const run = await waitingRun(['--report', 'report.json'], { SSL_CERT_FILE: CA_FILE });
    for (const word of ['downloaded', 'revalidated'])
      assert.equal((await run.client.get(url)).word, word);
    run.child.kill('SIGTERM');
    const { code, stderr } = await run.outcome;
    assert.equal(code, 9);
    assert.match(stderr, /^semel: 2 requests, 100 KiB downloaded, 100 KiB saved\n$/);
    const bytes = {
      networkBytes: file.length,
      sharedBytes: 0,
      savedBytes: file.length,
      tunnelledBytes: 0,
    };
    assert.deepEqual(JSON.parse(await readFile(sandbox.path('report.json'), 'utf8')), {
      requests: 2,
      ...bytes,
      hosts: [{ host: '127.0.0.1', ...bytes }],
    });
    assert.equal(existsSync(dirname(run.bundle)), false);
  });

  it("does not lend one client's authority to the others, and tunnels its server", async () => {
    const url = (await startMirror({ tls: true })).serve('/f', file);
    const run = await waitingRun([], { NODE_EXTRA_CA_CERTS: CA_FILE });
    await assert.rejects(run.client.get(url), /certificate/);
    const node = new ProxyClient(run.client.port, MIRROR_CA, run.password);
    assert.deepEqual((await node.get(url)).bytes, file);
    run.child.stdin.end('\n');
    assert.match((await run.outcome).stderr, /127\.0\.0\.1 was tunnelled.*\n.*--cacert/);
  });

  it('decrypts no server that one client is told to refuse', async () => {
    const url = (await startMirror({ tls: true })).serve('/f', file);
    const { pem } = await Authority.create({ name: 'pinned', days: 1 });
    await writeFile(sandbox.path('pinned.pem'), pem.certificate);
    const env = { SSL_CERT_FILE: CA_FILE, CURL_CA_BUNDLE: sandbox.path('pinned.pem') };
    const run = await waitingRun([], env);
    const { bytes, word } = await run.client.get(url);
    assert.deepEqual([bytes, word], [file, undefined]);
    run.child.stdin.end('\n');
    assert.match(
      (await run.outcome).stderr,
      /tunnelled, not cached: curl trusts no authority.*\n.*--cacert/,
    );
  });

  it('makes a client wait while its daemon is stopped or killed, and the next one starts', async () => {
    const url = (await startMirror({ tls: true })).serve('/f', file);
    const run = await waitingRun(['-q'], { SSL_CERT_FILE: CA_FILE });
    for (const signal of ['SIGTERM', 'SIGKILL']) {
      const open = await run.client.connect(url);
      process.kill((await sandbox.daemon())!.pid, signal);
      await new Promise((resolve) => open.resume().once('close', resolve));
      // The port changes hands in an instant, long before another daemon can have started.
      let wasEarly = false;
      await until(async () => {
        wasEarly = (await sandbox.daemon()) === undefined;
        const got = await run.client.get(url).catch((error: NodeJS.ErrnoException) => {
          if (!['ECONNREFUSED', 'ECONNRESET'].includes(error.code!)) throw error;
        });
        if (got) assert.deepEqual(got.bytes, file);
        return got !== undefined;
      });
      assert.ok(wasEarly, `after ${signal}, clients were refused until the next daemon was up`);
      assert.deepEqual((await run.client.get(url)).bytes, file);
    }
    run.child.stdin.end('\n');
    const { code, stderr } = await run.outcome;
    assert.deepEqual([code, stderr], [0, '']);
  });

  it('lets semel itself run inside, with the network as it was outside', async () => {
    const url = (await startMirror({ tls: true })).serve('/f', file);
    const semel = [process.execPath, BIN];
    const args = ['run', '--', ...semel, 'run', '-q', '--', ...semel, 'fetch', '-q', url];
    const { code, stderr } = await sandbox.run(args, { env: { SSL_CERT_FILE: CA_FILE } });
    assert.equal(code, 0, stderr);
    assert.deepEqual(await readFile(sandbox.path('f')), file);
  });

  it('exits as a shell does if the command cannot be run', async () => {
    const { code, stderr } = await sandbox.run(['run', '--', `${BIN}/below`]);
    assert.equal(code, 126);
    assert.match(stderr, /cannot run .*: not a directory/);
  });

  it('exits as a shell does if the command is missing, and runs it without a cache that it cannot use', async () => {
    await writeFile(sandbox.path('plain'), '');
    await mkdir(sandbox.path('shut'), { mode: 0o600 });
    const PATH = `${sandbox.path('shut')}:${process.env.PATH}`;
    const env = { SEMEL_CACHE_DIR: sandbox.path('plain', 'cache'), PATH };
    const { code, stderr } = await sandbox.run(['run', '--', 'no-such-command'], { env });
    assert.equal(code, 127);
    assert.match(stderr, /running without the cache.*no such command/s);
  });
});
