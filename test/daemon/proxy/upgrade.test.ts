import assert from 'node:assert/strict';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { KiB, seededBytes } from '../../support/bytes.js';
import { startDaemon } from '../../support/daemon.js';
import { startMirror } from '../../support/mirror.js';
import { startRun } from '../../support/proxy-client.js';
import { mountConfig, startProxy } from '../../support/proxy.js';

const OFFER = 'Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Key: a2V5';
const SWITCH =
  'HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n';

describe('an Upgrade', () => {
  for (const tls of [true, false]) {
    it(`opens a WebSocket ${tls ? 'over TLS' : 'in the clear'}`, async () => {
      const [run, mirror] = [await startRun(await startDaemon()), await startMirror({ tls })];
      mirror.onUpgrade(({ headers }, socket) => {
        socket.write(`${SWITCH}key ${headers['sec-websocket-key']},`);
        socket.once('data', (frame: Buffer) => socket.end(` echo ${frame}`));
      });
      const socket = await (tls ? run.secure(mirror.origin) : run.connect(mirror.origin));
      socket.write(`GET /chat HTTP/1.1\r\nHost: 127.0.0.1\r\n${OFFER}\r\n\r\n`);
      await once(socket, 'readable');
      socket.write('ping');
      assert.match(await text(socket), /^HTTP\/1.1 101 .*\r\n\r\nkey a2V5, echo ping$/s);
    });
  }

  it('is not made with a server whose certificate is refused', async () => {
    const run = await startRun(await startDaemon());
    const mirror = await startMirror({ tls: 'expired' });
    const socket = await run.secure(mirror.origin);
    socket.write(`GET /chat HTTP/1.1\r\nHost: 127.0.0.1\r\n${OFFER}\r\n\r\n`);
    assert.match(await text(socket), /^HTTP\/1.1 502 .*expired/s);
    assert.deepEqual(mirror.requests, []);
  });

  it('that the origin turns down is no tunnel', async () => {
    const [proxy, mirror] = [await startProxy(), await startMirror()];
    const url = mirror.handle('/chat', (_, response) => response.writeHead(403).end('no'));
    const request = `GET ${url} HTTP/1.1\r\nHost: 127.0.0.1\r\n${OFFER}\r\n\r\n`;
    assert.match(await proxy.raw(request + request), /^HTTP\/1.1 403 .*close\r\n\r\nno$/s);
    assert.equal(mirror.requests.length, 1);
  });

  it('to HTTP/2 is declined, and the request is answered like any other', async () => {
    const [proxy, mirror, file] = [await startProxy(), await startMirror(), seededBytes(100 * KiB)];
    const headers = { Connection: 'Upgrade, HTTP2-Settings', Upgrade: 'h2c', 'HTTP2-Settings': '' };
    const url = mirror.serve('/f', file, { headers: { 'Cache-Control': 'max-age=60' } });
    const echo = mirror.handle('/echo', (request, response) => request.pipe(response));
    assert.deepEqual((await proxy.get(url, { headers })).bytes, file);
    assert.equal((await proxy.get(url, { headers })).word, 'hit');
    assert.deepEqual((await proxy.get(echo, { method: 'POST', headers, body: file })).bytes, file);
  });

  it('of a path that can only be read is refused, unless it is an offer of HTTP/2', async () => {
    const mirror = await startMirror();
    mirror.serve('/v2/a/tags/list', Buffer.from('{}'));
    const proxy = await startProxy(`${mountConfig('/v2/', [mirror.url('/')])}format = "oci"`);
    const statusOf = async (Upgrade: string) =>
      (await proxy.get('/v2/a/tags/list', { headers: { Connection: 'Upgrade', Upgrade } })).status;
    assert.deepEqual([await statusOf('h2c'), await statusOf('websocket')], [200, 405]);
  });

  it('with a body is declined, and the body reaches the origin', async () => {
    const [proxy, mirror, body] = [await startProxy(), await startMirror(), seededBytes(100 * KiB)];
    const echo = mirror.handle('/echo', (request, response) => request.pipe(response));
    const headers = { Connection: 'Upgrade', Upgrade: 'tcp' };
    assert.deepEqual((await proxy.get(echo, { method: 'POST', headers, body })).bytes, body);
  });
});
