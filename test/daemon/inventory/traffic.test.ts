import assert from 'node:assert/strict';
import { intervalsOf } from '../../../src/daemon/store/index/periods.js';
import { Index } from '../../../src/daemon/store/index/index.js';
import { migrate } from '../../../src/daemon/store/index/schema.js';
import {
  PERIODS,
  type Miss,
  type Period,
  type TrafficBytes,
  type TrafficReport,
} from '../../../src/protocol/dashboard.js';
import type { FetchEvent } from '../../../src/protocol/fetch.js';
import { KiB, MiB, seededBytes } from '../../support/bytes.js';
import { onCleanup } from '../../support/cleanup.js';
import { until } from '../../support/cli.js';
import { startDaemon, type TestDaemon } from '../../support/daemon.js';
import { CA_FILE, startMirror } from '../../support/mirror.js';
import { MIRROR_CA, ProxyClient } from '../../support/proxy-client.js';
import { startProxy } from '../../support/proxy.js';
import { startRawServer } from '../../support/raw-server.js';

const HOUR = 3_600_000;
const file = seededBytes(100 * KiB);
const fresh = { headers: { 'Cache-Control': 'max-age=3600' } };

const traffic = (daemon: TestDaemon, period: Period = 'day'): Promise<TrafficReport> =>
  daemon.control.call('/v1/traffic', { period });
const total = ({ intervals }: TrafficReport, kind: keyof TrafficBytes): number =>
  intervals.reduce((sum, interval) => sum + interval[kind], 0);

/** A request is counted a moment after its client has the answer. */
async function missFor(daemon: TestDaemon, reason: RegExp): Promise<Miss> {
  let found: Miss | undefined;
  await until(async () => {
    const misses = (await traffic(daemon)).hosts.flatMap((host) => host.misses);
    found = misses.find((miss) => reason.test(miss.reason));
    return found !== undefined;
  });
  return found!;
}

describe('the history of traffic', () => {
  it('has what the mirror sent and what was saved, in every period and after a restart', async () => {
    const [mirror, proxy] = [await startMirror(), await startProxy()];
    const url = mirror.serve('/a', file, fresh);
    await proxy.get(url);
    await proxy.get(url);
    await proxy.daemon.fetch(url);
    await proxy.daemon.restart();
    for (const period of PERIODS) {
      const report = await traffic(proxy.daemon, period);
      assert.equal(total(report, 'networkBytes'), mirror.bytesSent);
      assert.equal(total(report, 'savedBytes'), 2 * file.length);
      assert.deepEqual(
        report.hosts.map(({ host, savedBytes, missedBytes }) => [host, savedBytes, missedBytes]),
        [['127.0.0.1', 2 * file.length, file.length]],
      );
    }
  });

  it('counts as saved only bytes that a client was given', async () => {
    const [mirror, proxy] = [await startMirror(), await startProxy()];
    const { daemon } = proxy;
    const url = mirror.serve('/a', file, fresh);
    const { etag } = (await proxy.get(url)).headers;
    await daemon.fetch(url, { deliver: 'none' });
    await daemon.fetch(url, { dryRun: true });
    await proxy.get(url, { method: 'HEAD' });
    assert.equal((await proxy.get(url, { headers: { 'If-None-Match': etag } })).status, 304);
    await proxy.range(url, '0-9,50000-50019');
    await until(async () => (await daemon.stats()).savedBytes > 0);
    assert.equal((await daemon.stats()).savedBytes, 30);
    assert.equal(total(await traffic(daemon), 'savedBytes'), 30);
  });

  it('does not count as saved the rest of a file whose client left', async () => {
    const [mirror, proxy] = [await startMirror(), await startProxy()];
    const { daemon } = proxy;
    const large = Buffer.alloc(32 * MiB);
    const url = mirror.serve('/large', large, fresh);
    await daemon.fetch(url, { deliver: 'none' });
    const saved = async (): Promise<number> => (await daemon.stats()).savedBytes;

    const download = await proxy.open(url);
    await download.received(MiB);
    download.leave();
    await until(async () => (await saved()) > 0);
    const ofProxy = await saved();
    assert.ok(ofProxy < large.length / 2, `${ofProxy}`);

    let received = 0;
    const asked = { url, deliver: 'stream' };
    for await (const event of daemon.control.events<FetchEvent>('/v1/fetch', asked))
      if (event.type === 'data' && (received += event.bytes.length) >= MiB) break;
    await until(async () => (await saved()) > ofProxy);
    assert.ok((await saved()) - ofProxy < large.length / 2);
  });

  it('keeps bytes at their time, until that has left the period', async () => {
    const [mirror, daemon] = [await startMirror(), await startDaemon()];
    await daemon.fetch(mirror.serve('/a', file));
    await missFor(daemon, /not in the cache/);
    daemon.advance(3 * HOUR);
    assert.equal(total(await traffic(daemon, 'hour'), 'networkBytes'), 0);
    const { start } = (await traffic(daemon)).intervals.find((one) => one.networkBytes > 0)!;
    assert.ok(start <= Date.now() && Date.now() - start < HOUR);
  });

  it('has a bounded number of rows, and loses no byte and no costly host to that', () => {
    let now = Date.now();
    const index = new Index(':memory:', () => now);
    onCleanup(() => index.close());
    migrate(index.database);
    const { history, database } = index;
    const rows = () =>
      database.sql<object>(`SELECT 1 FROM history WHERE period = 'hour'`).all().length;
    history.of('large.example.org', 'why').networkBytes += 1000;
    for (let host = 0; host < 2000; host++) {
      history.of(`${host}.example.org`, 'why').networkBytes += 1;
      if (host % 700 === 0) history.flush();
    }
    history.flush();
    const { cutoff } = intervalsOf('hour', now);
    assert.ok(rows() <= 200);
    assert.equal(history.byInterval('hour', cutoff)[0].networkBytes, 3000);
    assert.equal(history.byHost('hour', cutoff, 1)[0].host, 'large.example.org');

    now += 2 * HOUR;
    history.of('example.org').savedBytes += 1;
    history.flush();
    assert.equal(rows(), 1);
  });
});

describe('the advice for a host', () => {
  async function afterTunnel(rules: string) {
    const mirror = await startMirror({ tls: true });
    const config = `proxy.connect_ports = [${mirror.port}]\n${rules}\n`;
    const { daemon, port } = await startProxy(config, { cacert: CA_FILE });
    const url = mirror.serve('/a', file, fresh);
    await new ProxyClient(port, MIRROR_CA).get(url);
    return { mirror, config, daemon, port, url, ...(await missFor(daemon, /tunnelled/)) };
  }

  for (const [beside, rules] of Object.entries({
    'no rule': '',
    'the default rule': '[[rule]]\nconnections = 2',
    "another host's rule": '[[rule]]\nhosts = ["example.org"]\nkey = "$uri"\nttl = "1h"',
  })) {
    it(`decrypts one that was tunnelled, when it is added after ${beside}`, async () => {
      const { mirror, config, daemon, port, url, bytes, advice } = await afterTunnel(rules);
      assert.ok(bytes > file.length);
      assert.equal(advice?.setting, '[[rule]]\nhosts = ["127.0.0.1"]\ndecrypt = true');

      await daemon.configure(config + advice.setting);
      const { certificate } = await daemon.control.call<{ certificate: string }>('/v1/ca', {});
      const client = new ProxyClient(port, certificate);
      await client.get(url);
      assert.equal((await client.get(url)).word, 'hit');
      const other = seededBytes(KiB, 'other');
      mirror.serve('/a', other, fresh);
      assert.deepEqual((await client.get(`${url}?id=2`)).bytes, other);
      assert.equal((await missFor(daemon, /tunnelled/)).advice?.setting, undefined);
    });
  }

  for (const [rules, expected] of [
    ['[[rule]]\nhosts = ["127.0.0.*"]\nconnections = 2', /Its rule, for `127.0.0.\*`/],
    ['rule = [{ connections = 2 }]', /No rule/],
  ] as const) {
    it(`has no lines that would hide or break ${JSON.stringify(rules)}`, async () => {
      const { advice } = await afterTunnel(rules);
      assert.match(advice?.text ?? '', expected);
      assert.equal(advice?.setting, undefined);
    });
  }

  it("does not make a pattern of a client's odd host name", async () => {
    const parent = await startRawServer((_, socket) => socket.end('HTTP/1.1 200 OK\r\n\r\nhello'));
    const proxy = await startProxy(`[[rule]]\nparents = ["${parent.origin}"]`);
    await proxy.raw('CONNECT .example.org:443 HTTP/1.1\r\n\r\n');
    assert.equal((await missFor(proxy.daemon, /tunnelled/)).advice, null);
  });

  it('names the limit of a cache that had to evict the file', async () => {
    const [mirror, daemon] = [await startMirror(), await startDaemon('cache.max_size = "150k"')];
    const urls = [mirror.serve('/a', file), mirror.serve('/b', seededBytes(100 * KiB, 'b'))];
    for (const url of [...urls, urls[0]]) await daemon.fetch(url);
    const { bytes, advice } = await missFor(daemon, /evicted/);
    assert.deepEqual([bytes, advice?.setting], [file.length, undefined]);
    assert.match(advice?.text ?? '', /`max_size`, which is 150 KiB/);
  });

  it('is a reason without lines where a setting could give a wrong or old file', async () => {
    const [mirror, proxy] = [await startMirror(), await startProxy()];
    const noStore = { 'Cache-Control': 'no-store' };
    const serve = (path: string, how = {}) => mirror.serve(path, seededBytes(KiB, path), how);
    for (const id of [1, 2]) await proxy.get(`${mirror.serve('/a', file, fresh)}?id=${id}`);
    await proxy.get(mirror.serve('/copy', file, fresh));
    for (let n = 0; n < 2; n++) await proxy.daemon.fetch(serve('/bare', { etag: false }));
    await proxy.get(serve('/login', { etag: false }), { headers: { Authorization: 'Bearer a' } });
    await proxy.get(serve('/forbidden', { headers: noStore }));
    await proxy.get(serve('/private', { headers: { 'Cache-Control': 'private' } }));
    await proxy.get(serve('/unwanted'), { headers: noStore });
    await proxy.get(serve('/changing'));
    await proxy.get(mirror.serve('/changing', seededBytes(KiB, 'changed')));
    for (const [reason, expected] of [
      [/another query/, /may choose another file/],
      [/another URL/, /checksum/],
      [/no validator/, /ETag/],
      [/credentials/, /login/],
      [/response says no-store/, /forbids/],
      [/is private/, /forbids/],
      [/request says no-store/, /clients ask/],
      [/did not confirm/, /has changed/],
      [/not in the cache/, /prefetch/],
    ]) {
      const { advice } = await missFor(proxy.daemon, reason);
      assert.match(advice?.text ?? '', expected);
      assert.equal(advice?.setting, undefined);
    }
  });
});
