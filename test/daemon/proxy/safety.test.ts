import assert from 'node:assert/strict';
import { once } from 'node:events';
import { digestHeader, GiB, KiB, seededBytes, virtualFile } from '../../support/bytes.js';
import { gate, startMirror } from '../../support/mirror.js';
import { mountConfig, OTHER_MACHINE, startProxy } from '../../support/proxy.js';

const file = seededBytes(KiB);
const fresh = { headers: { 'Cache-Control': 'max-age=600' } };
const remote = { from: OTHER_MACHINE };
const ALLOW = `[proxy]\nallow = ["${OTHER_MACHINE}"]\n`;

describe('a client on another machine', () => {
  async function withMount() {
    const [mounted, secret] = [await startMirror(), await startMirror()];
    const ports = `connect_ports = [${secret.port}]\n`;
    const proxy = await startProxy(ALLOW + ports + mountConfig('/m/', [mounted.url('/pub/')]));
    return { proxy, mounted, secret, url: secret.serve('/f', file, fresh) };
  }

  it('needs to be allowed, which a reload can change', async () => {
    const { proxy, mounted } = await withMount();
    const direct = mounted.serve('/pub/f', file, fresh);
    for (const target of ['/m/f', direct])
      assert.deepEqual((await proxy.get(target, remote)).bytes, file);
    await proxy.daemon.configure(mountConfig('/m/', [mounted.url('/pub/')]));
    assert.equal((await proxy.get('/m/f', remote)).status, 403);
    assert.equal((await proxy.get('/m/f')).status, 200);
  });

  it('reaches no local server by address, name, method or tunnel', async () => {
    const { proxy, secret } = await withMount();
    for (const host of ['127.0.0.1', 'localhost', '2130706433', '127.1', '[::ffff:127.0.0.1]']) {
      for (const method of ['GET', 'HEAD', 'POST']) {
        const got = await proxy.get(`http://${host}:${secret.port}/f`, { ...remote, method });
        assert.equal(got.status, 403, `${method} ${host}`);
      }
      const answer = await proxy.raw(
        `CONNECT ${host}:${secret.port} HTTP/1.1\r\n\r\n`,
        OTHER_MACHINE,
      );
      assert.match(answer, /^HTTP\/1.1 403 .*is local/s);
    }
    assert.equal(secret.requests.length, 0);
  });

  it('reaches none by a redirect or a mirror list, nor the rest of a mounted server', async () => {
    const { proxy, mounted, secret, url } = await withMount();
    const beside = mounted.serve('/private', file);
    mounted.redirect('/pub/away', url);
    mounted.redirect('/pub/up', '/pub/../private');
    mounted.redirect('/pub/listed', '/pub/gone', {
      Digest: digestHeader(file),
      Link: `<${url}>; rel=duplicate`,
    });
    for (const target of ['/m/away', '/m/up', beside])
      assert.equal((await proxy.get(target, remote)).status, 403, target);
    assert.ok((await proxy.get('/m/listed', remote)).status >= 400);
    assert.equal(secret.requests.length + mounted.requestsFor('/private').length, 0);
  });

  it('is not given what others have cached from a local server', async () => {
    const { proxy, mounted, url } = await withMount();
    mounted.redirect('/pub/away', url);
    for (const target of [url, url.replace('127.0.0.1', 'localhost'), '/m/away']) {
      assert.equal((await proxy.get(target)).status, 200);
      assert.equal((await proxy.get(target, remote)).status, 403, target);
    }
  });

  it('may not purge', async () => {
    const { proxy } = await withMount();
    assert.equal((await proxy.get('/m/f', { ...remote, method: 'PURGE' })).status, 403);
  });

  it('has a limited number of connections', async () => {
    const proxy = await startProxy(ALLOW, {}, { limits: { connectionsPerClient: 2 } });
    await Promise.all([proxy.connect(OTHER_MACHINE), proxy.connect(OTHER_MACHINE)]);
    await assert.rejects(proxy.get('/', remote));
    assert.equal((await proxy.get('/')).status, 404);
  });
});

describe('the listener', () => {
  it('has no control route', async () => {
    const proxy = await startProxy();
    for (const { method, path } of proxy.daemon.services.routes) {
      for (const target of [path, proxy.url + path])
        assert.equal((await proxy.get(target, { method })).status, 404);
    }
  });

  it('answers a malformed request with a 400 and harms no other', async () => {
    const [proxy, mirror, rest] = [await startProxy(), await startMirror(), gate()];
    const url = mirror.serve('/f', file, { stall: { after: 10, until: rest } });
    const download = await proxy.open(url);
    const asking = (line: string, more = '') =>
      `${line} HTTP/1.1\r\nHost: x\r\nConnection: close\r\n${more}\r\n`;
    for (const text of [
      '\x16\x03\x01 nonsense\r\n\r\n',
      asking('GET ftp://example.org/'),
      asking('GET http://127.0.0.1:99999/'),
      asking('GET *'),
      asking('CONNECT nowhere'),
      asking(`GET ${url}`, 'Host: y\r\n'),
      asking(`GET ${url}`, 'Bad Name: 1\r\n'),
      asking(`POST ${url}`, 'Content-Length: 1\r\nTransfer-Encoding: chunked\r\n'),
      `${asking(`POST ${mirror.handle('/upload', () => undefined)}`, 'Transfer-Encoding: chunked\r\n')}zz\r\n`,
    ])
      assert.match(await proxy.raw(text), /^HTTP\/1.1 400 /, text);
    rest.open();
    assert.deepEqual((await download.finished).bytes, file);
  });

  it('refuses a head that is too long or has too many lines', async () => {
    const proxy = await startProxy();
    for (const lines of [`X: ${'x'.repeat(64 * KiB)}\r\n`, 'X: x\r\n'.repeat(1001)]) {
      const text = `GET / HTTP/1.1\r\nHost: x\r\nConnection: close\r\n${lines}\r\n`;
      assert.match(await proxy.raw(text), /^HTTP\/1.1 431 /);
    }
  });

  it('limits connections, and the requests that are open on one', async () => {
    const proxy = await startProxy('', {}, { limits: { connections: 2, pipelinedRequests: 2 } });
    const request = `GET ${(await startMirror()).serve('/f', file)} HTTP/1.1\r\nHost: x\r\n`;
    const text = await proxy.raw(`${request}\r\n${request}\r\n${request}Connection: close\r\n\r\n`);
    assert.deepEqual(text.match(/(?<=HTTP\/1.1 )\d{3}/g), ['200', '200', '429']);
    await Promise.all([proxy.connect(), proxy.connect()]);
    await assert.rejects(proxy.get('/'));
  });

  it('times out a client that is slow to ask', async () => {
    const proxy = await startProxy('', {}, { limits: { headerTimeout: 100 } });
    for (const text of ['', 'GET / HTTP/1.1\r\nHo'])
      assert.match(await proxy.raw(text), /^HTTP\/1.1 408 /);
  });

  it('times out a client that stops reading, and lets go of its origin', async () => {
    const [proxy, mirror] = [
      await startProxy('', {}, { limits: { idleTimeout: 200 } }),
      await startMirror(),
    ];
    const dropped = gate();
    const url = mirror.serve('/f', virtualFile(GiB), ({ socket }) => {
      socket.once('close', dropped.open);
      return { headers: { 'Cache-Control': 'no-store' } };
    });
    const socket = await proxy.connect();
    socket.write(`GET ${url} HTTP/1.1\r\nHost: x\r\n\r\n`);
    await Promise.all([once(socket, 'readable'), dropped]);
    assert.ok(mirror.bytesSent < GiB / 10);
  });
});
