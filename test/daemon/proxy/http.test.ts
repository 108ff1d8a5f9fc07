import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { digestHeader, digestOf, KiB, seededBytes } from '../../support/bytes.js';
import { CA_FILE, gate, startMirror } from '../../support/mirror.js';
import { mountConfig, startProxy } from '../../support/proxy.js';

const file = seededBytes(64 * KiB);
const lifetime = (directives: string) => ({ headers: { 'Cache-Control': directives } });
const fresh = lifetime('max-age=600');
const pair = async () => ({ proxy: await startProxy(), mirror: await startMirror() });

describe('the proxy, as an HTTP cache', () => {
  it('says what it did, under which key, and which bytes it sends', async () => {
    const { proxy, mirror } = await pair();
    const url = mirror.serve('/f', file, fresh);
    assert.match(
      String((await proxy.get(url)).headers['cache-status']),
      /^semel; fwd=miss; stored; /,
    );
    proxy.daemon.advance(100_000);
    const { headers } = await proxy.get(url);
    assert.equal(headers['cache-status'], 'semel; hit; detail="hit: the cached copy is fresh"');
    assert.equal(headers['x-cache-key'], createHash('md5').update(url).digest('hex'));
    assert.ok(Number(headers.age) >= 100);
    assert.match(headers.via!, /^1\.1 semel-/);
    assert.equal(headers.digest, digestHeader(file));
    assert.equal(headers['repr-digest'], `sha-256=:${digestOf(file, 'sha256', 'base64')}:`);
  });

  it('forwards end-to-end headers only, and their bytes unchanged', async () => {
    const { proxy, mirror } = await pair();
    const name = 'attachment; filename="caf\xe9"';
    const url = mirror.handle('/f', ({ socket }) => {
      const head = `Connection: close, X-Hop\r\nX-Hop: 1\r\nContent-Length: 1\r\nContent-Disposition: ${name}`;
      socket.end(`HTTP/1.1 200 OK\r\n${head}\r\nCache-Control: max-age=600\r\n\r\nx`, 'latin1');
    });
    const headers = {
      Connection: 'X-Hop',
      'X-Hop': 1,
      'X-End': 1,
      'Proxy-Authorization': 'Basic eDp5',
    };
    for (const got of [await proxy.get(url, { headers }), await proxy.get(url)])
      assert.deepEqual(
        [got.headers['x-hop'], got.headers['content-disposition']],
        [undefined, name],
      );
    const seen = mirror.requests[0].headers;
    assert.deepEqual(
      [seen['x-end'], seen['x-hop'], seen['proxy-authorization']],
      ['1', undefined, undefined],
    );
  });

  it('gives a cookie to the client that drew it, and to no other', async () => {
    const { proxy, mirror } = await pair();
    const rest = gate();
    const url = mirror.serve('/f', file, (_, count) => ({
      headers: { ...fresh.headers, 'Set-Cookie': `id=${count}` },
      stall: { after: KiB, until: rest },
    }));
    const [first, joiner] = [await proxy.open(url), await proxy.open(url)];
    rest.open();
    const got = [await first.finished, await joiner.finished, await proxy.get(url)];
    got.push(await proxy.get(url, lifetime('no-cache')), await proxy.get(url));
    assert.deepEqual(
      got.map(({ headers }) => headers['set-cookie']?.[0]),
      ['id=1', undefined, undefined, 'id=2', undefined],
    );
  });

  it('keeps neither a token nor what was fetched with one', async () => {
    const { proxy, mirror } = await pair();
    const tokens = mirror.handle('/token', (_, response, count) =>
      response.writeHead(200, { 'Cache-Control': 'no-store' }).end(`t${count}`),
    );
    const url = mirror.serve('/f', file, ({ headers }) =>
      headers.authorization ? fresh : { status: 401 },
    );
    for (const expected of ['t1', 't2']) {
      assert.equal((await proxy.get(tokens)).bytes.toString(), expected);
      assert.deepEqual(
        (await proxy.get(url, { headers: { Authorization: `Bearer ${expected}` } })).bytes,
        file,
      );
    }
    await proxy.daemon.fetch(url, { network: { user: 'name:secret' } });
    assert.equal((await proxy.get(url)).status, 401);
  });

  it('keeps variants apart', async () => {
    const { proxy, mirror } = await pair();
    const url = mirror.handle('/f', ({ headers }, response) =>
      response.writeHead(200, { ...fresh.headers, Vary: 'Accept' }).end(headers.accept),
    );
    for (const Accept of ['a/a', 'b/b', 'a/a', 'b/b'])
      assert.equal((await proxy.get(url, { headers: { Accept } })).bytes.toString(), Accept);
    assert.equal(mirror.requests.length, 2);
  });

  it('serves a stale copy where HTTP allows, and otherwise says why it cannot', async () => {
    const { proxy, mirror } = await pair();
    const [lenient, strict, onError] = ['', ', must-revalidate', ', stale-if-error=600'].map(
      (more, n) => mirror.serve(`/${n}`, file, lifetime(`max-age=10${more}`)),
    );
    for (const url of [lenient, strict, onError]) await proxy.get(url);
    proxy.daemon.advance(20_000);
    mirror.serve('/2', file, { status: 503 });
    assert.equal((await proxy.get(onError)).word, 'stale');
    await mirror.stop();
    assert.deepEqual((await proxy.get(lenient)).bytes, file);
    const got = await proxy.get(strict);
    assert.equal(got.status, 502);
    assert.match(got.bytes.toString(), /connection was refused/);
  });

  it('revalidates behind a stale copy when invited to', async () => {
    const { proxy, mirror } = await pair();
    const url = mirror.serve('/f', file, lifetime('max-age=10, stale-while-revalidate=600'));
    await proxy.get(url);
    proxy.daemon.advance(20_000);
    assert.equal((await proxy.get(url)).word, 'stale');
    await mirror.asked(2);
    assert.ok(mirror.requests[1].headers['if-none-match']);
  });

  it('asks nobody for only-if-cached, and downloads nothing for a HEAD', async () => {
    const { proxy, mirror } = await pair();
    const url = mirror.serve('/f', file, fresh);
    assert.equal((await proxy.get(url, lifetime('only-if-cached'))).status, 504);
    assert.equal(
      (await proxy.get(url, { method: 'HEAD' })).headers['content-length'],
      String(file.length),
    );
    assert.deepEqual(
      mirror.requests.map(({ method }) => method),
      ['HEAD'],
    );
  });

  it('passes early hints on', async () => {
    const { proxy, mirror } = await pair();
    const url = mirror.handle('/f', (_, response) => {
      response.writeEarlyHints({ link: '</a.css>; rel=preload' });
      response.end();
    });
    const text = await proxy.raw(`GET ${url} HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n`);
    assert.match(text, /^HTTP\/1.1 103 .*a\.css.*HTTP\/1.1 200/s);
  });

  it('passes other methods on with their bodies, and forgets what they change at that origin', async () => {
    const { proxy, mirror } = await pair();
    const [own, foreign] = [
      mirror.serve('/own', file, fresh),
      (await startMirror()).serve('/f', file, fresh),
    ];
    const url = mirror.handle('/echo', async (request, response) => {
      const body = await buffer(request);
      response.writeHead(201, { Location: '/own', 'Content-Location': foreign }).end(body);
    });
    for (const cached of [own, foreign]) await proxy.get(cached);
    for (const headers of [{}, { 'Transfer-Encoding': 'chunked' }, { Expect: '100-continue' }])
      assert.deepEqual((await proxy.get(url, { method: 'POST', headers, body: file })).bytes, file);
    assert.deepEqual(
      [(await proxy.get(own)).word, (await proxy.get(foreign)).word],
      ['downloaded', 'hit'],
    );
    await mirror.stop();
    assert.equal((await proxy.get(url, { method: 'POST', body: file })).status, 502);
  });

  it('speaks TLS upstream for a mount and for http://HTTPS///', async () => {
    const mirror = await startMirror({ tls: true });
    const proxy = await startProxy(mountConfig('/m/', [mirror.url('/')]), { cacert: CA_FILE });
    const disguised = (url: string) => url.replace('https://', 'http://HTTPS///');
    const url = mirror.serve('/f', file, fresh);
    assert.deepEqual((await proxy.get('/m/f')).bytes, file);
    assert.equal((await proxy.get(disguised(url))).word, 'hit');
    assert.equal(
      (await proxy.get(disguised(mirror.redirect('/r', '/f')))).headers.location,
      disguised(url),
    );
    assert.match(
      (await (await startProxy()).get(disguised(url))).bytes.toString(),
      /TLS failed.*\n.*proxy\.cacert/,
    );
    const configured = await startProxy(`[proxy]\ncacert = "${CA_FILE}"`);
    assert.deepEqual((await configured.get(disguised(url))).bytes, file);
  });

  it('tunnels to the ports that it is given, and counts the bytes as uncached', async () => {
    const mirror = await startMirror();
    const proxy = await startProxy(`[proxy]\nconnect_ports = [${mirror.port}]`);
    mirror.serve('/f', file);
    const connect = `CONNECT 127.0.0.1:${mirror.port} HTTP/1.1\r\nHost: x\r\n\r\n`;
    const text = await proxy.raw(
      `${connect}GET /f HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n`,
    );
    assert.ok(text.startsWith('HTTP/1.1 200 ') && text.endsWith(file.toString('latin1')));
    const { tunnelledBytes, heldBytes } = await proxy.daemon.stats();
    assert.ok(tunnelledBytes > file.length && heldBytes === 0);

    const rude = await proxy.connect();
    await once(rude.end(connect), 'data');
    rude.resetAndDestroy();
    assert.match(await (await startProxy()).raw(connect), /^HTTP\/1.1 403 .*connect_ports/s);
    await mirror.stop();
    assert.match(await proxy.raw(connect), /^HTTP\/1.1 502 .*refused/s);
  });
});
