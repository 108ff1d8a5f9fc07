import assert from 'node:assert/strict';
import { buffer } from 'node:stream/consumers';
import { assertDelivered } from '../../support/assertions.js';
import { KiB, seededBytes } from '../../support/bytes.js';
import { gate, startMirror } from '../../support/mirror.js';
import { ProxyClient } from '../../support/proxy-client.js';
import { startProxy } from '../../support/proxy.js';
import { startScene } from '../../support/scene.js';

const limit = (rate: string): string => `[network]\nlimit_rate = "${rate}"\n`;
const file = seededBytes(256 * KiB);

describe('limit_rate', () => {
  it('caps stored, relayed, posted and tunnelled bodies together', async () => {
    const origin = await startMirror();
    const proxy = await startProxy(`${limit('1m')}[proxy]\nconnect_ports = [${origin.port}]`);
    const url = origin.serve('/relayed', file, { headers: { 'Cache-Control': 'no-store' } });
    const tunnel = await new ProxyClient(proxy.port, '').connect(url);
    const began = performance.now();
    tunnel.write('GET /relayed HTTP/1.0\r\n\r\n');
    const all = await Promise.all([
      proxy.daemon.fetch(origin.serve('/stored', file)),
      proxy.get(url),
      proxy.get(url, { method: 'POST' }),
      buffer(tunnel).then((bytes) => ({ bytes: bytes.subarray(-file.length) })),
    ]);

    for (const { bytes } of all) assert.ok(bytes.equals(file));
    assert.ok(performance.now() - began >= 850);
  });

  it('gives a client with one download as much as one with many', async () => {
    const [daemon, origin] = await startScene(limit('2m'));
    const order: string[] = [];
    const fetch = async (batch: string, path: string, size: number): Promise<void> => {
      await daemon.fetch(origin.serve(path, seededBytes(size, path)), { network: { batch } });
      order.push(batch);
    };
    const many = [1, 2, 3, 4, 5, 6].map((n) => fetch('many', `/${n}`, 256 * KiB));
    await Promise.all([...many, fetch('one', '/one', 384 * KiB)]);

    assert.ok(order.indexOf('one') < 3, order.join());
  });

  it('slows no hit, is no silence, and changes for a running download', async () => {
    const [daemon, origin] = await startScene();
    const held = origin.serve('/held', file, { headers: { 'Cache-Control': 'max-age=600' } });
    await daemon.fetch(held);
    await daemon.configure(limit('100'));
    const waited = gate();
    const network = { idleTimeoutMs: 300, retries: 0 };
    const slow = daemon.fetch(origin.serve('/slow', file), { network });
    setTimeout(() => waited.open(), 600);

    assertDelivered(await daemon.fetch(held), file);
    assert.equal(await Promise.race([slow, waited]), undefined);
    await daemon.configure('');
    assertDelivered(await slow, file);
  });
});
