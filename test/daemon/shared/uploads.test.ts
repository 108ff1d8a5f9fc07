import assert from 'node:assert/strict';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { blobKey, MARKER_KEY } from '../../../src/daemon/shared/layout.js';
import { PART_SIZE, partsOf } from '../../../src/daemon/shared/s3/multipart.js';
import { KiB, seededBytes, sha256 } from '../../support/bytes.js';
import { until } from '../../support/cli.js';
import { startDaemon, type TestDaemon } from '../../support/daemon.js';
import { startMirror, type Mirror } from '../../support/mirror.js';
import { mountConfig, startProxy } from '../../support/proxy.js';
import { LOGIN, push, refuse, startS3, type S3Server } from '../../support/s3.js';

const FILE = seededBytes(100 * KiB, 1);
const KEY = blobKey(sha256(FILE));

describe('uploads to the shared tier', () => {
  let daemon: TestDaemon;
  let mirror: Mirror;
  let s3: S3Server;
  const pushAll = () => push(daemon, { network: s3.network() });

  beforeEach(async () => {
    [daemon, mirror, s3] = await Promise.all([startDaemon(), startMirror(), startS3()]);
  });

  describe('of a small file', () => {
    beforeEach(() => daemon.fetch(mirror.serve('/f.iso', FILE)));

    it('send the blob once, and its record after it', async () => {
      assert.deepEqual(await pushAll(), {
        url: 's3://bucket/team',
        uploadedFiles: 1,
        uploadedBytes: FILE.length,
        presentFiles: 0,
        withheldFiles: 0,
      });
      assert.deepEqual(s3.objects.get(KEY), FILE);
      assert.deepEqual([...s3.objects.keys()], [KEY, ...s3.keysIn('urls'), MARKER_KEY]);
      assert.equal(s3.keysIn('urls').length, 1);
      assert.equal((await pushAll()).presentFiles, 1);
      assert.equal(s3.calls.filter(({ method }) => method === 'PUT').length, 3);
      assert.equal((await daemon.stats()).uploadedBytes, FILE.length);
    });

    it('take only what a glob names, and no record under digests_only', async () => {
      await daemon.fetch(mirror.serve('/other.txt', seededBytes(KiB, 2)));
      const files = { '/g.iso': seededBytes(KiB, 3), '/g.txt': seededBytes(KiB, 4) };
      for (const [path, bytes] of Object.entries(files))
        await daemon.fetch(mirror.serve(path, bytes), { checksum: sha256(bytes) });
      await push(daemon, { network: s3.network({ digestsOnly: '1' }), glob: '*.iso' });
      assert.deepEqual([...s3.objects.keys()], [blobKey(sha256(files['/g.iso'])), MARKER_KEY]);
    });

    for (const [status, code] of [
      [429, 'TooManyRequests'],
      [403, 'AccessDenied'],
    ] as const) {
      it(`go on when the marker meets ${code}`, async () => {
        s3.intercept = (call) => call.key === MARKER_KEY && refuse(call, status, code);
        assert.equal((await pushAll()).uploadedFiles, 1);
        assert.deepEqual(s3.objects.get(KEY), FILE);
      });
    }

    it('replace an object of the wrong size', async () => {
      s3.objects.set(KEY, FILE.subarray(1));
      await pushAll();
      assert.deepEqual(s3.objects.get(KEY), FILE);
    });

    it('get past a wrong clock, a wrong region, a SlowDown and a login that may not list', async () => {
      Object.assign(s3, { clockOffset: 3_600_000, region: 'eu-west-3', mayList: false });
      s3.intercept = (call) => s3.callsTo('PUT', KEY)[0] === call && refuse(call, 503, 'SlowDown');
      await pushAll();
      assert.deepEqual(s3.objects.get(KEY), FILE);
    });

    it('name the cause of a refusal, and keep the daemon for another try', async () => {
      s3.intercept = (call) => call.key === KEY && refuse(call, 403, 'QuotaExceeded');
      await assert.rejects(pushAll(), {
        code: 'http-status',
        message: /bucket\/team.* 403 QuotaExceeded/,
      });
      assert.ok(daemon.services.isBusy());
      s3.intercept = () => false;
      assert.equal((await pushAll()).uploadedFiles, 1);
      assert.ok(!daemon.services.isBusy());
    });

    it('go on after a file that the bucket will never take', async () => {
      await daemon.fetch(mirror.serve('/other', seededBytes(KiB, 2)));
      s3.intercept = (call) =>
        s3.callsTo('PUT', KEY).includes(call) && refuse(call, 400, 'EntityTooLarge');
      await assert.rejects(pushAll(), { message: /EntityTooLarge/ });
      assert.equal(s3.keysIn('blobs').length, 1);
      assert.ok(!daemon.services.isBusy());
    });

    it('leave the login in no log and no index', async () => {
      const network = s3.network({}, { ...LOGIN, secretAccessKey: 'a-wrong-secret' });
      await assert.rejects(push(daemon, { network }), { message: /SignatureDoesNotMatch/ });
      const options = { request: { network }, concurrency: 1, include: [], exclude: [] };
      await daemon.control.call('/v1/jobs/create', {
        job: 'j',
        label: '',
        detached: true,
        options,
      });
      const index = ['index.db', 'index.db-wal'].map((name) =>
        readFile(join(daemon.cacheDir, name)),
      );
      const written = [...daemon.log, ...(await Promise.all(index))].join();
      assert.match(written, /SignatureDoesNotMatch/);
      assert.doesNotMatch(written, /a-wrong-secret|test-key-id/);
    });

    it('are refused without a tier, and by a machine that only reads', async () => {
      await assert.rejects(push(daemon, {}), { code: 'bad-config', message: /no shared tier/ });
      const network = s3.network({ write: '0' });
      await assert.rejects(push(daemon, { network }), {
        code: 'bad-config',
        message: /only reads/,
      });
      assert.equal((await push(daemon, { network, pending: true })).url, null);
      assert.deepEqual(s3.calls, []);
    });
  });

  it('leave out what came with a login, a token or Cache-Control: private', async () => {
    const [a, b, c, d] = [2, 3, 4, 5].map((seed) => seededBytes(KiB, seed));
    assert.ok(a && b && c && d);
    await daemon.fetch(mirror.serve('/a', a), { network: { user: 'me:password' } });
    await daemon.fetch(`${mirror.serve('/b', b)}?token=1`);
    await daemon.fetch(mirror.serve('/c', c, { headers: { 'Cache-Control': 'private' } }));
    await daemon.fetch(
      `${mirror.serve('/d', d, { headers: { 'X-Note': 'telling' } })}?name=telling`,
    );
    assert.equal((await pushAll()).withheldFiles, 3);
    assert.deepEqual(s3.keysIn('blobs'), [blobKey(sha256(d))]);
    assert.doesNotMatch([...s3.objects].join(), /telling|127\.0/);
  });

  it("leave out what a mount's own login fetched for its clients", async () => {
    const root = mirror.url('/').replace('//', '//me:password@');
    const proxy = await startProxy(`${mountConfig('/m/', [root])}share = true`);
    await proxy.daemon.services.reload({ network: s3.network() });
    mirror.serve('/f', FILE);
    assert.ok((await proxy.get('/m/f')).bytes.equals(FILE));
    assert.equal((await push(proxy.daemon, { network: s3.network() })).withheldFiles, 1);
    assert.deepEqual(s3.calls, []);
  });

  describe('of a large file', () => {
    const large = Buffer.alloc(PART_SIZE + KiB, 'large file');
    const key = blobKey(sha256(large));
    const partCalls = () => s3.callsTo('PUT', key).map(({ query }) => query.get('partNumber'));

    /** The second part never gets an answer. */
    async function interrupt(): Promise<void> {
      await daemon.fetch(mirror.serve('/large', large));
      s3.intercept = ({ query }) => query.get('partNumber') === '2';
      const pushing = pushAll().catch(() => undefined);
      await until(async () => (await daemon.stats()).uploadedBytes === PART_SIZE);
      await daemon.restart();
      await pushing;
      s3.intercept = () => false;
    }

    it('go on after a restart with the parts that are missing', async () => {
      await interrupt();
      await daemon.services.reload({ network: s3.network() });
      assert.ok(daemon.services.isBusy());
      await until(() => !daemon.services.isBusy());
      assert.ok(s3.objects.get(key)?.equals(large));
      assert.deepEqual(partCalls().sort(), ['1', '2', '2']);
    });

    it('count as the whole file for a push that waits only for the last part', async () => {
      await interrupt();
      const result = await push(daemon, { network: s3.network(), pending: true });
      assert.deepEqual([result.uploadedFiles, result.uploadedBytes], [1, large.length]);
      assert.deepEqual(partCalls().sort(), ['1', '2', '2']);
    });

    it('start again if the parts have expired, and believe only the body of a completion', async () => {
      await interrupt();
      s3.uploads.clear();
      s3.intercept = (call) =>
        s3.callsTo('POST', key)[2] === call && refuse(call, 200, 'InternalError');
      await pushAll();
      assert.ok(s3.objects.get(key)?.equals(large));
      assert.equal(s3.callsTo('POST', key).length, 4);
    });

    it('abort their parts if another writer was quicker', async () => {
      await interrupt();
      s3.objects.set(key, large);
      await pushAll();
      assert.equal(s3.uploads.size, 0);
    });

    it('never need more than 10,000 parts', () => {
      assert.equal(partsOf(10_000 * PART_SIZE).length, 10_000);
      assert.equal(partsOf(10_000 * PART_SIZE + 1).length, 5001);
    });
  });
});
