import assert from 'node:assert/strict';
import { assertAtMost, assertDelivered } from '../../support/assertions.js';
import { digestHeader, digestOf, KiB, MiB, seededBytes, sha256 } from '../../support/bytes.js';
import { startDaemon } from '../../support/daemon.js';
import { gate, startMirror } from '../../support/mirror.js';

const file = seededBytes(2 * MiB);
const other = seededBytes(2 * MiB, 2);

describe('the one flow', () => {
  it('asks no mirror when a redirect names a held blob', async () => {
    const [daemon, redirector, first, second] = await Promise.all([
      startDaemon(),
      startMirror(),
      startMirror(),
      startMirror(),
    ]);
    const mirrors = [first.serve('/f', file), second.serve('/f', file)];
    const url = redirector.redirect('/f', mirrors, { Digest: digestHeader(file) });

    const cold = await daemon.fetch(url);
    const warm = await daemon.fetch(url);

    assertDelivered(cold, file);
    assertDelivered(warm, file);
    assert.deepEqual([cold.status, cold.verified, warm.status], ['downloaded', true, 'digest-hit']);
    assert.deepEqual([first.bytesSent, second.requests.length], [file.length, 0]);
  });

  it('finds a blob by a SHA-512 that it has verified', async () => {
    const [daemon, mirror] = await Promise.all([startDaemon(), startMirror()]);
    const checksum = `sha512:${digestOf(file, 'sha512')}`;
    await daemon.fetch(mirror.serve('/a', file), { checksum });

    assertDelivered(await daemon.fetch(mirror.serve('/b/a', file), { checksum }), file);
    assert.equal(mirror.requests.length, 1);
  });

  it('lets MD5 reject a download but never select a blob', async () => {
    const [daemon, mirror] = await Promise.all([startDaemon(), startMirror()]);
    const checksum = `md5=${digestOf(file, 'md5')}`;
    assertDelivered(await daemon.fetch(mirror.serve('/a', file), { checksum }), file);

    const { error } = await daemon.fetch(mirror.serve('/b', other), { checksum });
    assert.equal(error?.code, 'digest-mismatch');
  });

  it('drops a response at its headers when they name a held blob', async () => {
    const [daemon, mirror] = await Promise.all([startDaemon(), startMirror()]);
    await daemon.fetch(mirror.serve('/a', file));
    const headers = { 'Repr-Digest': `sha-256=:${digestOf(file, 'sha256', 'base64')}:` };

    assertDelivered(
      await daemon.fetch(mirror.serve('/b', file, { headers, stall: { after: 0 } })),
      file,
    );
    assert.equal(mirror.bytesFor('/b'), 0);
  });

  it('trusts a lifetime, then revalidates, and fetches a changed file anew', async () => {
    const [daemon, mirror] = await Promise.all([startDaemon(), startMirror()]);
    const url = mirror.serve('/f', file, { headers: { 'Cache-Control': 'max-age=60' } });
    const statuses = [(await daemon.fetch(url)).status, (await daemon.fetch(url)).status];
    daemon.advance(61_000);
    statuses.push((await daemon.fetch(url)).status);
    assert.deepEqual(statuses, ['downloaded', 'hit', 'revalidated']);
    assert.deepEqual([mirror.requests.length, mirror.bytesSent], [2, file.length]);

    mirror.serve('/f', other);
    assertDelivered(await daemon.fetch(url, { refresh: true }), other);
  });

  it('revalidates through a redirect whose signature changes', async () => {
    const [daemon, mirror] = await Promise.all([startDaemon(), startMirror()]);
    const target = mirror.serve('/object', file);
    const url = mirror.redirect('/f', (_, count) => `${target}?sig=secret${count}`);
    await daemon.fetch(url);

    assertDelivered(await daemon.fetch(url), file);
    assert.equal(mirror.bytesSent, file.length);
    assert.doesNotMatch(JSON.stringify([daemon.log, await daemon.lookup(url)]), /secret/);
  });

  it('does not take another query for the same file on the word of a date', async () => {
    const [daemon, mirror] = await Promise.all([startDaemon(), startMirror()]);
    const how = { etag: false, lastModified: 'Mon, 01 Jan 2024 00:00:00 GMT' } as const;
    const url = mirror.redirect('/latest', (_, count) => `/get?id=${count}`);
    mirror.serve('/get', file, how);
    await daemon.fetch(url);
    mirror.serve('/get', other, how);

    assertDelivered(await daemon.fetch(url), other);
  });

  for (const [name, etag] of [
    ['an ETag', undefined],
    ['no validator', false],
  ] as const) {
    it(`shares one transfer among simultaneous calls for a URL with ${name}`, async () => {
      const [daemon, mirror] = await Promise.all([startDaemon(), startMirror()]);
      const url = mirror.serve('/f', file, { etag, pace: 8 * MiB });

      const results = await Promise.all(Array.from({ length: 8 }, () => daemon.fetch(url)));
      for (const result of results) assertDelivered(result, file);
      assert.deepEqual([mirror.requests.length, mirror.bytesSent], [1, file.length]);
    });
  }

  it('shares one transfer among five URLs with one checksum', async () => {
    const [daemon, mirror] = await Promise.all([startDaemon(), startMirror()]);
    const urls = [...'abcde'].map((name) => mirror.serve(`/${name}/f`, file, { pace: 8 * MiB }));

    const results = await Promise.all(
      urls.map((url) => daemon.fetch(url, { checksum: sha256(file) })),
    );
    for (const result of results) assertDelivered(result, file);
    assert.equal(mirror.bytesSent, file.length);
    assert.equal(
      results.reduce((sum, { networkBytes = 0 }) => sum + networkBytes, 0),
      file.length,
    );
  });

  it("is not failed by someone else's corrupt mirror", async () => {
    const [daemon, bad, good] = await Promise.all([startDaemon(), startMirror(), startMirror()]);
    const checksum = sha256(file);
    const theirs = daemon.fetch(bad.serve('/f', other, { pace: 4 * MiB }), { checksum });
    await bad.sent(100 * KiB);

    assertDelivered(await daemon.fetch(good.serve('/f', file), { checksum }), file);
    await theirs;
  });

  it("is not held up by someone else's silent mirror", async () => {
    const [daemon, silent, good] = await Promise.all([startDaemon(), startMirror(), startMirror()]);
    const checksum = sha256(file);
    const theirs = daemon.fetch(silent.serve('/f', file, { stall: { after: MiB } }), { checksum });
    await silent.sent(MiB);

    assertDelivered(await daemon.fetch(good.serve('/f', file), { checksum }), file);
    assertDelivered(await theirs, file);
    assert.equal(good.bytesSent, MiB);
  });

  it('resumes after an interruption and a restart', async () => {
    const [daemon, mirror] = await Promise.all([startDaemon(), startMirror()]);
    const url = mirror.serve('/f', file, (_, count) =>
      count === 1 ? { stall: { after: MiB } } : {},
    );
    const interruption = new AbortController();
    let received = 0;
    const onData = ({ length }: Buffer) => (received += length) === MiB && interruption.abort();
    await assert.rejects(
      daemon.fetch(url, { deliver: 'stream', signal: interruption.signal, onData }),
    );
    await daemon.restart();

    assertDelivered(await daemon.fetch(url), file);
    assert.equal(mirror.bytesSent, file.length);
  });

  it('keeps back the last byte of a stream that fails its digest', async () => {
    const [daemon, mirror] = await Promise.all([startDaemon(), startMirror()]);
    const until = gate();
    const url = mirror.serve('/f', other, { stall: { after: MiB, until } });

    const { bytes, error } = await daemon.fetch(url, {
      checksum: sha256(file),
      deliver: 'stream',
      onData: until.open,
    });
    assert.equal(error?.code, 'digest-mismatch');
    assertAtMost(bytes.length, file.length - 1);
    assert.equal((await daemon.lookup(url)).heldBytes, 0);
    assert.equal((await daemon.lookup(undefined, sha256(file))).heldBytes, 0);
  });

  it("never binds a redirect's digest to the URL in Location", async () => {
    const [daemon, liar, victim] = await Promise.all([startDaemon(), startMirror(), startMirror()]);
    await daemon.fetch(liar.serve('/evil', other));
    const url = victim.serve('/f', file, { headers: { 'Cache-Control': 'max-age=600' } });
    await daemon.fetch(liar.redirect('/go', url, { Digest: digestHeader(other) }));

    assert.equal((await daemon.lookup(url)).cached, false);
    assertDelivered(await daemon.fetch(url), file);
  });

  it('answers offline with what a URL last led to, and with nothing else', async () => {
    const [daemon, mirror] = await Promise.all([startDaemon(), startMirror()]);
    const url = mirror.redirect('/go', mirror.serve('/f', file));
    await daemon.fetch(url);
    await mirror.stop();

    assertDelivered(await daemon.fetch(url, { offline: true }), file);
    assert.equal(
      (await daemon.fetch(mirror.url('/new'), { offline: true })).error?.code,
      'not-cached',
    );
  });

  it('takes no status but a payload for the file', async () => {
    const [daemon, mirror] = await Promise.all([startDaemon(), startMirror()]);
    for (const status of [202, 204, 300, 304]) {
      const { error } = await daemon.fetch(mirror.serve('/f', file, { status }), {
        checksum: sha256(file),
      });
      assert.equal(error?.code, 'http-status');
    }
  });

  it('keeps nothing of a no-store response, and delivers an empty file', async () => {
    const [daemon, mirror] = await Promise.all([startDaemon(), startMirror()]);
    const token = seededBytes(40);
    assertDelivered(
      await daemon.fetch(
        mirror.serve('/token', token, { headers: { 'Cache-Control': 'no-store' } }),
      ),
      token,
    );
    assertDelivered(await daemon.fetch(mirror.serve('/empty', Buffer.alloc(0))), Buffer.alloc(0));

    assert.equal((await daemon.lookup(undefined, sha256(token))).cached, false);
  });
});
