import assert from 'node:assert/strict';
import { chmod, readFile, rm, truncate, writeFile } from 'node:fs/promises';
import { gzipSync } from 'node:zlib';
import { MiB, seededBytes, sha256 } from '../../support/bytes.js';
import { useSandbox } from '../../support/cli.js';
import { storedFiles } from '../../support/disk.js';
import { startMirror, type Mirror } from '../../support/mirror.js';

const body = seededBytes(2 * MiB);

describe('semel fetch delivers the right bytes', () => {
  const sandbox = useSandbox({ hostsDaemon: true });
  let site: Mirror;
  beforeEach(async () => {
    site = await startMirror();
  });

  async function fetch(url: string, expected: Buffer, ...flags: string[]) {
    await rm(sandbox().path('out'), { force: true });
    const outcome = await sandbox().run(['fetch', url, '-o', 'out', '--json', ...flags]);
    assert.equal(outcome.code, 0, outcome.stdout);
    assert.equal(sha256(await readFile(sandbox().path('out'))), sha256(expected));
    return { ...outcome.json.files[0], stderr: outcome.stderr };
  }

  for (const framing of ['length', 'chunked'] as const) {
    it(`by resuming a body that ends early (${framing})`, async () => {
      const cutOnce = (_: unknown, count: number) => ({
        framing,
        cutAfter: count === 1 ? MiB : undefined,
      });
      await fetch(site.serve('/f', body, cutOnce), body);
      assert.deepEqual([site.requests.length, site.bytesSent], [2, body.length]);
    });
  }

  it('and warns that a body with neither length nor digest may be short', async () => {
    const { verified, stderr } = await fetch(site.serve('/f', body, { framing: 'close' }), body);
    assert.equal(verified, false);
    assert.match(stderr, /^warning: .*neither a length nor a digest/);
  });

  it('of a gzip coding, which it undoes or keeps to meet a checksum', async () => {
    const packed = gzipSync(body);
    const labelled = { headers: { 'Content-Encoding': 'gzip' } };
    await fetch(site.serve('/f.tar.gz', packed, labelled), packed, '--checksum', sha256(packed));
    await fetch(site.serve('/f.tar', packed, labelled), body, '--checksum', sha256(body));
    assert.deepEqual(
      [...new Set(site.requests.map(({ headers }) => headers['accept-encoding']))],
      ['identity'],
    );
  });

  const damages: Record<string, (blob: string) => Promise<void>> = {
    deleted: (blob) => rm(blob),
    emptied: (blob) => truncate(blob),
    zeroed: (blob) => writeFile(blob, Buffer.alloc(body.length)),
  };
  for (const [how, damage] of Object.entries(damages)) {
    it(`after its blob was ${how}`, async () => {
      const url = site.serve('/f', body, { headers: { 'Cache-Control': 'max-age=600' } });
      await fetch(url, body);
      const [blob] = await storedFiles(sandbox().cacheDir);
      await chmod(blob, 0o600);
      await damage(blob);
      await fetch(url, body);
      assert.equal(site.bytesSent, 2 * body.length);
    });
  }
});
