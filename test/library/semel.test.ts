import assert from 'node:assert/strict';
import { createWriteStream } from 'node:fs';
import { readdir, readFile } from 'node:fs/promises';
import { PassThrough, Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { connect, SemelError, type Progress, type Semel } from '../../src/library/index.js';
import { KiB, seededBytes, sha256 } from '../support/bytes.js';
import { useSandbox } from '../support/cli.js';
import { startMirror, type Mirror } from '../support/mirror.js';

const body = seededBytes(200 * KiB);

describe('the library', () => {
  const sandbox = useSandbox();
  let site: Mirror;
  let semel: Semel;
  beforeEach(async () => {
    site = await startMirror();
    semel = await connect(sandbox());
  });
  afterEach(() => semel.close());

  it('fetches, prefetches, looks up and reads ranges, downloading each byte once', async () => {
    const [url, checksum, output] = [site.serve('/f', body), sha256(body), sandbox().path('new/f')];
    const seen: Progress[] = [];
    const options = { output, checksum, headers: { 'X-Token': 'a' } };
    const file = await semel.fetch(url, { ...options, onProgress: (one) => seen.push(one) });
    assert.deepEqual([file.status, file.path, file.verified], ['downloaded', output, true]);
    assert.deepEqual([await readFile(output), seen.at(-1)?.heldBytes], [body, body.length]);
    assert.equal(site.requests[0]?.headers['x-token'], 'a');

    const { files } = await semel.prefetch([
      { url: site.url('/copy/f'), checksum },
      site.url('/no'),
    ]);
    assert.deepEqual(
      files.map(({ status, error }) => error?.code ?? status),
      ['digest-hit', 'http-status'],
    );
    assert.equal((await semel.lookup(checksum)).size, body.length);
    const stream = new PassThrough();
    await semel.ranges(url, ['0-9', '-5'], { output: stream, headers: options.headers });
    assert.deepEqual(
      await buffer(stream.end()),
      Buffer.concat([body.subarray(0, 10), body.subarray(-5)]),
    );
    assert.equal(site.requestsFor('/copy').length, 0);

    await semel.fetch(site.serve('/newer', Buffer.from('newer')), { output });
    assert.equal(await readFile(output, 'utf8'), 'newer');
  });

  it('refuses an option that it does not know or cannot use, before it downloads', async () => {
    const url = site.serve('/f', body);
    const mistakes: [object, RegExp][] = [
      [{ checkSum: sha256(body) }, /fetch\(\) has no option "checkSum"/],
      [{ output: new URL('file:///f') }, /output must be a path or a writable stream/],
      [{ mirrors: url }, /mirrors must be an array of strings/],
      [{ user: ['name', 'secret'] }, /^the option user must be a string$/],
    ];
    const directory = sandbox().workDir;
    for (const [options, message] of mistakes)
      await assert.rejects(semel.fetch(url, { directory, ...options }), { code: 'usage', message });
    assert.equal(site.requests.length, 0);
    for (const headers of [new Headers({ a: 'b' }), [['a', 'b'] as const]])
      await semel.fetch(url, { directory, headers, checksum: undefined });
  });

  it("rejects when the caller's stream or callback fails", async () => {
    const url = site.serve('/f', body);
    const cause = new Error('of my own');
    const failing = new Writable({ write: (_, __, done) => done(cause) });
    await assert.rejects(semel.fetch(url, { output: failing }), { code: 'disk', cause });
    const unopened = createWriteStream(sandbox().path('missing/f'));
    await assert.rejects(semel.fetch(url, { output: unopened }), {
      code: 'disk',
      message: /no such file/,
    });
    const onProgress = (): never => {
      throw cause;
    };
    const output = new PassThrough().resume();
    await assert.rejects(semel.fetch(url, { output, onProgress }), { code: 'interrupted', cause });
    assert.equal(output.listenerCount('error'), 0);
  });

  it("fails with the command line's codes, on a signal and on close, leaving no file", async () => {
    const directory = sandbox().workDir;
    const wrong = semel.fetch(site.serve('/f', body), { directory, checksum: '0'.repeat(64) });
    await assert.rejects(
      wrong,
      (error) => error instanceof SemelError && error.code === 'digest-mismatch',
    );
    await assert.rejects(semel.fetch('file:///etc/hosts', { directory }), { code: 'bad-url' });

    const slow = site.serve('/slow', seededBytes(200 * KiB, 'slow'), { stall: { after: KiB } });
    const controller = new AbortController();
    const options = {
      directory,
      signal: controller.signal,
      onProgress: () => controller.abort('enough'),
    };
    await assert.rejects(semel.fetch(slow, options), { code: 'interrupted', cause: 'enough' });
    const cause = new Error('no more');
    await assert.rejects(
      semel.fetch(slow, { directory, onProgress: () => Promise.reject(cause) }),
      {
        code: 'interrupted',
        cause,
      },
    );
    await assert.rejects(semel.fetch(slow, { directory, onProgress: () => void semel.close() }), {
      code: 'interrupted',
    });
    await assert.rejects(semel.lookup(slow), { code: 'usage' });
    assert.deepEqual(await readdir(directory), []);
  });
});
