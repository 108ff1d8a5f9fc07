import assert from 'node:assert/strict';
import type { Digest } from '../../../src/formats/description.js';
import type {
  JobInfo,
  JobInput,
  JobOptions,
  ResultsPage,
  WatchEvent,
} from '../../../src/protocol/jobs.js';
import { digestOf, KiB, seededBytes, sha256 } from '../../support/bytes.js';
import { until } from '../../support/cli.js';
import { startDaemon, type TestDaemon } from '../../support/daemon.js';
import { gate, startMirror, type Mirror } from '../../support/mirror.js';

const MINUTE = 60_000;
const body = seededBytes(20 * KiB);

function file(url: string, digest?: Digest): JobInput {
  return {
    type: 'file',
    spec: { url, claims: digest && [{ ...digest, author: 'checksum-list' }] },
  };
}

describe('Jobs', () => {
  let daemon: TestDaemon;
  let site: Mirror;
  beforeEach(async () => {
    [daemon, site] = await Promise.all([startDaemon(), startMirror()]);
  });

  const call = <Result>(route: string, request: object) =>
    daemon.control.call<Result>(`/v1/jobs/${route}`, request);
  const list = async () => (await call<{ jobs: JobInfo[] }>('list', {})).jobs;

  function create(
    job: string,
    { detached = true, ...more }: Partial<JobOptions> & { detached?: boolean } = {},
  ) {
    const options = { request: {}, concurrency: 16, include: [], exclude: [], ...more };
    return call('create', { job, label: job, detached, options });
  }

  async function submit(job: string, inputs: JobInput[], options?: Parameters<typeof create>[1]) {
    await create(job, options);
    await call('add', { job, batch: 0, inputs, last: true });
  }

  async function ended(job: string): Promise<JobInfo> {
    for await (const event of daemon.control.events<WatchEvent>('/v1/jobs/watch', {
      job,
      owner: true,
    })) {
      if (event.type === 'done') return event.job;
    }
    throw new Error('the answer ended before the job');
  }

  it('makes no request in a second run of 2,000 checksums @long', async function () {
    this.timeout(120_000);
    const inputs = Array.from({ length: 2000 }, (_, index) => {
      const content = Buffer.from(`content ${index}`);
      return file(site.serve(`/${index}`, content), { algorithm: 'sha-256', hex: sha256(content) });
    });
    await submit('first', inputs);
    assert.equal((await ended('first')).state, 'done');
    const asked = site.requests.length;
    await submit('second', inputs);
    assert.equal((await ended('second')).totals.byStatus['digest-hit']?.files, 2000);
    assert.deepEqual([asked, site.requests.length], [2000, 2000]);
  });

  it('makes none for an MD5 list either, but never takes an MD5 to another URL', async () => {
    const digest = { algorithm: 'md5', hex: digestOf(body, 'md5') } as const;
    for (const [job, path] of [
      ['a', '/one'],
      ['b', '/one'],
      ['c', '/other'],
    ] as const) {
      await submit(job, [file(site.serve(path, body), digest)]);
      assert.equal((await ended(job)).state, 'done');
    }
    assert.deepEqual(
      site.requests.map(({ path }) => path),
      ['/one', '/other'],
    );
  });

  it('works on as many files at once as it was told to, and keeps the daemon busy', async () => {
    const held = gate();
    const urls = [1, 2, 3, 4, 5].map((n) => site.serve(`/${n}`, body, { gate: held }));
    await submit(
      'job',
      urls.map((url) => file(url)),
      { concurrency: 3 },
    );
    await site.asked(3);
    assert.ok(daemon.services.isBusy());
    held.open();
    await ended('job');
    assert.equal(site.peak, 3);
    await until(() => !daemon.services.isBusy());
  });

  it('is not held up by a download that hardly moves', async () => {
    const held = gate();
    const url = site.serve('/wanted', seededBytes(200 * KiB), {
      stall: { after: 100, until: held },
    });
    const begun = gate();
    const fetched = daemon.fetch(url, { deliver: 'stream', onData: () => begun.open() });
    await begun;
    await submit('job', [file(site.serve('/later', seededBytes(3000 * KiB)))]);
    assert.equal((await ended('job')).state, 'done');
    held.open();
    assert.equal((await fetched).status, 'downloaded');
  });

  it('gives way to a client that fills the link, and says so', async () => {
    await daemon.configure('[network]\nlimit_rate = "1m"');
    await submit('job', [file(site.serve('/later', seededBytes(4000 * KiB, 'later')))]);
    const fetched = daemon.fetch(site.serve('/wanted', seededBytes(4000 * KiB)), {
      network: { batch: 'other' },
    });
    for await (const event of daemon.control.events<WatchEvent>('/v1/jobs/watch', { job: 'job' })) {
      assert.equal(event.type, 'progress');
      if (event.givingWay) break;
    }
    await daemon.configure('');
    assert.deepEqual([(await fetched).status, (await ended('job')).state], ['downloaded', 'done']);
  });

  it('asks for nothing at first while a client is busy, but still plans', async () => {
    const begun = gate();
    const leaving = new AbortController();
    const url = site.serve('/wanted', seededBytes(8000 * KiB), { pace: 1000 * KiB });
    const fetched = daemon.fetch(url, {
      deliver: 'stream',
      signal: leaving.signal,
      onData: () => site.bytesSent > 400 * KiB && begun.open(),
    });
    await begun;
    await submit('job', [file(site.serve('/later', body))]);
    await submit('plan', [file(site.serve('/planned', body))], { request: { dryRun: true } });
    assert.equal((await ended('plan')).state, 'done');
    assert.equal(site.requestsFor('/later').length, 0);
    leaving.abort();
    await assert.rejects(fetched);
    assert.equal((await ended('job')).state, 'done');
  });

  it('warns of a file that may not be stored', async () => {
    const headers = { 'Cache-Control': 'no-store' };
    const urls = [site.serve('/a', body, { headers }), site.serve('/b', seededBytes(KiB, 'b'))];
    await submit(
      'job',
      urls.map((url) => file(url)),
    );
    await ended('job');
    const { files } = await call<ResultsPage>('results', { job: 'job', after: 0, troubled: true });
    assert.deepEqual(
      files.flatMap(({ warnings }) => warnings),
      [`${urls[0]} is not cached: its server forbids storing it`],
    );
  });

  it('takes a batch only once, however often it is sent', async () => {
    const batch = { job: 'job', batch: 0, inputs: [file(site.serve('/f', body))], last: false };
    await create('job');
    await call('add', batch);
    await daemon.restart();
    await call('add', batch);
    await call('add', { job: 'job', batch: 1, inputs: [], last: true });
    assert.equal((await ended('job')).files, 1);
  });

  it('fails a name that one list gives two different digests', async () => {
    const inputs = [body, Buffer.from('other')].map((content) => ({
      ...file(site.serve('/f', body), { algorithm: 'sha-256', hex: sha256(content) }),
      identity: 'f',
    }));
    await submit('job', inputs);
    await ended('job');
    const { files } = await call<ResultsPage>('results', { job: 'job', after: 0, troubled: true });
    assert.deepEqual(
      [files.map(({ error }) => error?.code), site.requests],
      [['digest-mismatch'], []],
    );
  });

  it('cancels jobs whose commands have vanished, and collects those that have ended', async () => {
    const inputs = [file(site.serve('/f', body))];
    const after = async (minutes: number) => {
      daemon.advance(minutes * MINUTE);
      await daemon.restart();
      return (await list()).map(({ id, state }) => `${id} ${state}`).sort();
    };
    await create('unfinished');
    await submit('orphan', inputs, { detached: false });
    await submit('detached', inputs);
    await ended('detached');
    assert.deepEqual(await after(1), ['detached done', 'orphan cancelled', 'unfinished preparing']);
    assert.deepEqual(await after(61), ['detached done', 'unfinished cancelled']);
    assert.deepEqual(await after(8 * 24 * 60), []);
  });
});
