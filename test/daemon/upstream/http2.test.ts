import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import { constants } from 'node:http2';
import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';
import type { NetworkSettings } from '../../../src/protocol/fetch.js';
import { assertAtMost, assertDelivered } from '../../support/assertions.js';
import { KiB, MiB, seededBytes } from '../../support/bytes.js';
import { onCleanup } from '../../support/cleanup.js';
import { until } from '../../support/cli.js';
import { startDaemon } from '../../support/daemon.js';
import { startForwardProxy } from '../../support/forward-proxy.js';
import { CERTIFICATE, startHttp2Server, type Handler } from '../../support/http2-server.js';
import { CA_FILE, gate } from '../../support/mirror.js';
import { startSocksProxy } from '../../support/socks-proxy.js';

const file = seededBytes(300 * KiB);
const ca = readFileSync(CA_FILE, 'utf8');
const whole: Handler = (_, response) => response.end(file);

async function scene(handler: Handler, options = {}, config = '') {
  const [daemon, server] = [await startDaemon(config), await startHttp2Server(handler, options)];
  const fetch = (path = '/f', network: NetworkSettings = {}) =>
    daemon.fetch(server.origin + path, { network: { ca, retries: 0, ...network } });
  const fetchMany = async (count: number) => {
    const results = await Promise.all(Array.from({ length: count }, (_, n) => fetch(`/${n}`)));
    results.forEach((result, n) => assertDelivered(result, Buffer.from(`/${n}`)));
  };
  return { daemon, server, fetch, fetchMany };
}

describe('HTTP/2', () => {
  it('carries many requests on one connection', async () => {
    const { server, fetchMany } = await scene(({ url }, response) => response.end(url));
    await fetchMany(60);
    assert.deepEqual([new Set(server.versions()), server.resumed.length], [new Set(['2.0']), 1]);
  });

  it('is not offered with --http1.1, under a rule, or for a header of HTTP/1.1', async () => {
    const { daemon, server, fetch } = await scene(whole);
    assertDelivered(await fetch('/1', { http2: false }), file);
    assertDelivered(await fetch('/2', { headers: [['Connection', 'close']] }), file);
    assertDelivered(await fetch('/3'), file);
    await daemon.configure('[[rule]]\nhosts = ["127.0.0.1"]\nhttp2 = false');
    assertDelivered(await fetch('/4'), file);
    assert.deepEqual(server.versions(), ['1.1', '1.1', '2.0', '1.1']);
  });

  it('goes through a tunnel and through SOCKS', async () => {
    const { server, fetch } = await scene(whole);
    const [tunnel, socks] = [await startForwardProxy(), await startSocksProxy()];
    assertDelivered(await fetch('/1', { proxies: { https: tunnel.url } }), file);
    assertDelivered(await fetch('/2', { proxies: { https: `socks5://${socks.address}` } }), file);
    assert.deepEqual([tunnel.requests.length, socks.hosts.length], [1, 1]);
    assert.deepEqual(server.versions(), ['2.0', '2.0']);
  });

  it('lends neither a connection nor a TLS session to a request with another trust', async () => {
    const { fetch } = await scene(whole);
    assertDelivered(await fetch('/1'), file);
    assertDelivered(await fetch('/2', { ca: undefined, insecure: true }), file);
    assert.equal((await fetch('/3', { ca: undefined })).error?.code, 'tls');
  });

  it('sends the target, the host and a login as they were given', async () => {
    const { server, fetch } = await scene(whole);
    await fetch('/a//b%2f?x=%41', { user: 'me:secret', headers: [['Host', 'example.org']] });
    const [{ url, authority, headers }] = server.requests;
    assert.deepEqual(
      [url, authority, headers.authorization],
      ['/a//b%2f?x=%41', 'example.org', `Basic ${btoa('me:secret')}`],
    );
  });

  it('keeps a body without a length, with interim answers, trailers and many fields', async () => {
    const { server, fetch } = await scene((_, response) => {
      response.writeEarlyHints({ link: '</style.css>; rel=preload' });
      for (let n = 0; n < 300; n++) response.setHeader(`x-${n}`, n);
      response.setHeader('cache-control', 'max-age=600');
      response.addTrailers({ took: '1' });
      response.write(file.subarray(0, KiB), () => response.end(file.subarray(KiB)));
    });
    assertDelivered(await fetch(), file);
    assert.deepEqual([(await fetch()).status, server.versions()], ['hit', ['2.0']]);
  });

  it('gives an empty body, and revalidates it', async () => {
    const { fetch } = await scene(({ headers }, response) =>
      response.writeHead(headers['if-none-match'] ? 304 : 200, { etag: '"1"' }).end(),
    );
    assertDelivered(await fetch(), Buffer.alloc(0));
    assert.equal((await fetch()).status, 'revalidated');
  });

  const endings = {
    'is reset without an error': ({ stream }) => stream.destroy(),
    'is reset with one': ({ stream }) => stream.destroy(new Error('no')),
    'loses its session': ({ stream }) => stream.session.destroy(),
    'loses its connection': (_, server) => server.cut(),
  };
  for (const [how, end] of Object.entries(endings)) {
    for (const stated of [{}, { 'content-length': file.length }]) {
      const half = file.length / 2;
      const cutting = async () => {
        const made = await scene((request, response, count) => {
          const start = Number(/\d+/.exec(request.headers.range ?? '0')![0]);
          const range = { 'content-range': `bytes ${start}-${file.length - 1}/${file.length}` };
          if (count > 1)
            return response.writeHead(206, { etag: '"1"', ...range }).end(file.subarray(start));
          response.writeHead(200, { etag: '"1"', ...stated });
          response.write(file.subarray(0, half), () => setTimeout(end, 50, request, made.server));
        });
        return made;
      };
      const body = `a body ${'content-length' in stated ? 'with' : 'without'} a length that ${how}`;

      it(`fails ${body}`, async () => {
        assert.equal((await (await cutting()).fetch()).error?.code, 'network');
      });

      it(`resumes ${body}`, async () => {
        const { server, fetch } = await cutting();
        assertDelivered(await fetch('/f', { retries: 1 }), file);
        assert.match(server.requests[1].headers.range!, new RegExp(`^bytes=${half}-`));
        assert.deepEqual(server.versions(), ['2.0', '2.0']);
      });
    }
  }

  it('fails a body that ends short of its length', async () => {
    const { fetch } = await scene((_, response) =>
      response.writeHead(200, { 'content-length': file.length + 1 }).end(file),
    );
    assert.equal((await fetch()).error?.code, 'network');
  });

  it('loses no file to a server that takes few streams, and few on each connection', async () => {
    const served = new Map<unknown, number>();
    const { server, fetchMany } = await scene(
      ({ url, stream: { session } }, response) => {
        served.set(session, (served.get(session) ?? 0) + 1);
        if (served.get(session) === 15) session?.close();
        response.end(url);
      },
      { settings: { maxConcurrentStreams: 10 } },
    );
    await fetchMany(100);
    assert.deepEqual(new Set(server.versions()), new Set(['2.0']));
    assert.ok(server.resumed.includes(true));
  });

  it('asks again after a stream that is reset before its answer', async () => {
    const { server, fetch } = await scene((request, response, count) =>
      count === 1 ? request.stream.close(constants.NGHTTP2_INTERNAL_ERROR) : response.end(file),
    );
    assertDelivered(await fetch(), file);
    assert.deepEqual(server.versions(), ['2.0', '2.0']);
  });

  for (const code of ['HTTP_1_1_REQUIRED', 'INTERNAL_ERROR', 'REFUSED_STREAM']) {
    it(`is given up for a server that always answers ${code}`, async () => {
      const { server, fetch } = await scene(({ stream }, response) =>
        stream ? stream.close(constants[`NGHTTP2_${code}`]) : response.end(file),
      );
      assertDelivered(await fetch('/1'), file);
      server.requests.length = 0;
      assertDelivered(await fetch('/2'), file);
      assert.deepEqual(server.versions(), ['1.1']);
    });
  }

  it('is given up for a server that chooses it and then speaks HTTP/1.1', async () => {
    const plain = http.createServer((_, response) => response.end(file));
    const server = tls.createServer(
      { ...CERTIFICATE, ALPNProtocols: ['h2', 'http/1.1'] },
      (socket) => {
        onCleanup(() => socket.destroy());
        plain.emit('connection', socket);
      },
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onCleanup(() => void server.close());
    const url = `https://127.0.0.1:${(server.address() as AddressInfo).port}/f`;
    assertDelivered(await (await startDaemon()).fetch(url, { network: { ca, retries: 0 } }), file);
  });

  it('is not given up for one cut, or for a missing client certificate', async () => {
    const cut = await scene((_, response, count) =>
      count === 1 ? cut.server.cut() : response.end(file),
    );
    assertDelivered(await cut.fetch(), file);
    const { server, fetch } = await scene(whole, { requestCert: true, ca });
    assert.match((await fetch()).error!.hint, /client certificate/);
    const clientCertificate = { cert: String(CERTIFICATE.cert), key: String(CERTIFICATE.key) };
    assertDelivered(await fetch('/f', { clientCertificate }), file);
    assert.deepEqual([...cut.server.versions(), ...server.versions()], ['2.0', '2.0', '2.0']);
  });

  it('does not let requests that need HTTP/1.1 have more than 32 connections', async () => {
    const { server, fetch } = await scene((_, response) => sleep(100).then(() => response.end()));
    await fetch();
    const network = { headers: [['Connection', 'keep-alive']] as const };
    const results = await Promise.all(
      Array.from({ length: 70 }, (_, n) => fetch(`/${n}`, network)),
    );
    for (const result of results) assertDelivered(result, Buffer.alloc(0));
    assertAtMost(server.seen.peak, 32);
  });

  it('follows a Location that ends in a space', async () => {
    const { fetch } = await scene(({ url }, response) =>
      url === '/to' ? response.end(file) : response.writeHead(302, { location: '/to ' }).end(),
    );
    assertDelivered(await fetch(), file);
  });

  it('loses no field for a space at its end, however long the head is', async () => {
    const { fetch } = await scene((_, response) => {
      response.setHeader('x-long', seededBytes(20 * KiB).toString('hex'));
      response.setHeader('content-disposition', 'attachment; filename=right.bin ');
      response.end(file);
    });
    assert.equal((await fetch()).name, 'right.bin');
  });

  it('stays with HTTP/2 through early hints, padding and trailers', async () => {
    const { server, fetch } = await scene(
      (_, response) => {
        response.writeEarlyHints({ link: ['</a>; rel=preload', '</b>; rel=preload'] });
        response.addTrailers({ a: '1', b: '2', c: '3', d: '4' });
        response.end(file);
      },
      { paddingStrategy: constants.PADDING_STRATEGY_MAX },
    );
    for (const path of ['/1', '/2']) assertDelivered(await fetch(path), file);
    assert.deepEqual(server.versions(), ['2.0', '2.0']);
  });

  it('leaves a connection that has gone silent', async () => {
    const { server, fetch } = await scene(({ stream }, response, count) => {
      if (count === 1 || stream.session !== server.requests[1].stream.session) response.end(file);
    });
    await fetch('/1');
    assert.equal((await fetch('/2', { idleTimeoutMs: 1100 })).error?.code, 'timeout');
    assertDelivered(await fetch('/3'), file);
    assert.equal(server.resumed.length, 2);
  });

  for (const what of ['head', 'body']) {
    it(`waits for a ${what} while the connection is busy with another stream`, async () => {
      const sent = gate();
      const { server, fetch } = await scene(async ({ url }, response) => {
        if (url === '/waiting') {
          if (what === 'body') response.write(file.subarray(0, 1));
          await sent;
          return response.end(file.subarray(what === 'body' ? 1 : 0));
        }
        for (let n = 0; n < 30; n++) await sleep(30, response.write(file.subarray(0, 100 * KiB)));
        response.end();
        sent.open();
      });
      const busy = fetch('/busy');
      await until(() => server.requests.length === 1);
      assertDelivered(await fetch('/waiting', { idleTimeoutMs: 400 }), file);
      await busy;
    });
  }

  it('gives large bodies connections of their own, but only a few', async () => {
    const [large, all] = [seededBytes(4 * MiB), gate()];
    const { daemon, server } = await scene((_, response) => {
      response.writeHead(200, { 'content-length': large.length }).write(large.subarray(0, KiB));
      void all.then(() => response.end(large.subarray(KiB)));
    });
    const results = [];
    for (let n = 0; n < 6; n++) {
      const started = gate();
      const wish = { network: { ca }, deliver: 'stream', onData: started.open } as const;
      results.push(daemon.fetch(`${server.origin}/${n}`, wish));
      await started;
    }
    assert.equal(server.resumed.length, 4);
    all.open();
    for (const result of await Promise.all(results)) assertDelivered(result, large);
    assertAtMost(server.requests.length, 6);
  });
});
