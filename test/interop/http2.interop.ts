import assert from 'node:assert/strict';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { assertAtMost } from '../support/assertions.js';
import { KiB, MiB, seededBytes } from '../support/bytes.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { useSandbox } from '../support/cli.js';
import { CA_FILE, tlsFile } from '../support/mirror.js';
import { Nginx } from './support/nginx.js';

describe('nginx with HTTP/2', () => {
  const sandbox = useSandbox();
  const sizes = [0, 1, 16 * KiB, 64 * KiB + 1, 3 * MiB];

  /** `log` gives the protocol, connection and status of each request. */
  async function serve(directives: string, files: Buffer[]) {
    const root = await tempDir();
    for (const [n, file] of files.entries()) await writeFile(join(root, `${n}.txt`), file);
    const nginx = await Nginx.start(
      (address) => `log_format seen '$server_protocol $connection $status';
        server { listen ${address} ssl http2; root ${root}; access_log ${root}/log seen;
          ssl_certificate ${tlsFile('server.pem')}; ssl_certificate_key ${tlsFile('server.key')};
          ${directives} }`,
    );
    onCleanup(() => nginx.close());
    const urls = files.map((_, n) => `https://127.0.0.1:${nginx.port}/${n}.txt`).join(' ');
    const log = async () =>
      (await readFile(join(root, 'log'), 'utf8'))
        .trim()
        .split('\n')
        .map((line) => line.split(' '));
    return { urls, log };
  }

  async function shell(script: string): Promise<void> {
    const { code, stdout, stderr } = await sandbox().shell(script, {
      env: { SSL_CERT_FILE: CA_FILE },
    });
    assert.equal(code, 0, stdout + stderr);
  }

  const servers = {
    'as it comes': '',
    'with bodies that have no length': "sub_filter_types *; sub_filter 'not in any file' '';",
    'with redirects':
      'location ~ ^/\\d { return 302 /moved$uri; } location /moved { rewrite ^/moved(.*) $1 break; }',
    'with two streams at once': 'http2_max_concurrent_streams 2;',
    'with three requests a connection': 'keepalive_requests 3;',
    'with small frames': 'http2_chunk_size 100;',
    'with TLS 1.3': 'ssl_protocols TLSv1.3;',
  };
  for (const [how, directives] of Object.entries(servers)) {
    it(`gives semel, and a client of a run, the same files as curl ${how}`, async () => {
      const files = [0, 1, 2, 3].flatMap((n) => sizes.map((size) => seededBytes(size, n)));
      const { urls, log } = await serve(directives, files);
      const curl = `curl -qsSfL --remote-name-all ${urls} --create-dirs --output-dir`;
      await shell(`set -e; ${curl} curl; semel fetch ${urls} -d fetch; diff -r curl fetch
        semel cache purge --all; semel run -- ${curl} run; diff -r curl run`);
      assert.deepEqual(new Set((await log()).map(([protocol]) => protocol)), new Set(['HTTP/2.0']));
    });
  }

  it('revalidates a batch on the few connections that brought it', async () => {
    const files = Array.from({ length: 200 }, (_, n) => seededBytes(KiB, n));
    const { urls, log } = await serve('', files);
    await shell(`semel fetch ${urls} -d one && semel fetch ${urls} -d two && diff -r one two`);
    const requests = await log();
    // nginx takes 128 streams on each.
    assertAtMost(new Set(requests.map(([, connection]) => connection)).size, 2);
    assert.equal(requests.filter(([, , status]) => status === '304').length, files.length);
  });

  it('gets several connections for a large file that it paces', async () => {
    const { urls, log } = await serve('limit_rate 4m;', [seededBytes(32 * MiB)]);
    await shell(`semel fetch ${urls} && cmp 0.txt <(semel fetch ${urls} --offline -o -)`);
    assert.ok(new Set((await log()).map(([, connection]) => connection)).size > 1);
  });
});
