import assert from 'node:assert/strict';
import { buffer } from 'node:stream/consumers';
import { KiB, seededBytes } from '../../support/bytes.js';
import { startForwardProxy, type ForwardProxy } from '../../support/forward-proxy.js';
import { CA_FILE, startMirror } from '../../support/mirror.js';
import { mountConfig, startProxy, type TestProxy } from '../../support/proxy.js';
import { startRawServer, startTcpServer } from '../../support/raw-server.js';

const file = seededBytes(64 * KiB);
const fresh = { headers: { 'Cache-Control': 'max-age=600' } };
const behind = (...parents: { url: string }[]) =>
  `[[rule]]\nparents = ${JSON.stringify(parents.map(({ url }) => url))}\n`;
const DIRECT = { url: 'direct' };
const statusIn = (answer: string) => Number(answer.split(' ')[1]);
const drain = ({ requests }: ForwardProxy) => requests.splice(0).map(({ target }) => target);

describe('parents', () => {
  for (const psCachekey of [false, true]) {
    it(
      psCachekey ? 'share the ranges of a file by key' : 'get all ranges of a file by path',
      async () => {
        const parents = [await startForwardProxy(), await startForwardProxy()];
        const proxy = await startProxy(behind(...parents), { psCachekey });
        const url = (await startMirror()).serve('/f', file, fresh);
        const counts = async () => {
          for (let n = 0; n < 30; n++) await proxy.range(url, `${n * 1000}-${n * 1000 + 9}`);
          await proxy.get(url, { method: 'PURGE' });
          return parents.map((parent) => drain(parent).length);
        };
        const first = await counts();
        assert.deepEqual([first[0] + first[1], first.includes(0)], [30, !psCachekey]);
        assert.deepEqual(await counts(), first);
      },
    );
  }

  it('move only the share of one that is dead', async () => {
    const parents = [
      await startForwardProxy(),
      await startForwardProxy(),
      await startForwardProxy(),
    ];
    const [proxy, mirror] = [await startProxy(behind(...parents)), await startMirror()];
    mirror.serve('*', file, { headers: { 'Cache-Control': 'no-store' } });
    const shares = async () => {
      for (let n = 0; n < 40; n++)
        assert.deepEqual((await proxy.get(mirror.url(`/${n}`))).bytes, file);
      return parents.map(drain);
    };
    const before = await shares();
    await parents[0].stop();
    const after = await shares();
    assert.equal(after.flat().length, 40);
    for (const index of [1, 2]) assert.ok(before[index].every((url) => after[index].includes(url)));
  });

  const WAYS_OUT: Record<string, (proxy: TestProxy, host: string) => Promise<number>> = {
    GET: async (proxy, host) => (await proxy.get(`http://${host}/f`)).status,
    POST: async (proxy, host) =>
      (await proxy.get(`http://${host}/f`, { method: 'POST', body: file })).status,
    CONNECT: async (proxy, host) =>
      statusIn(await proxy.raw(`CONNECT ${host} HTTP/1.1\r\n\r\nGET /f HTTP/1.0\r\n\r\n`)),
    Upgrade: async (proxy, host) =>
      statusIn(
        await proxy.raw(
          `GET http://${host}/f HTTP/1.1\r\nHost: ${host}\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n`,
        ),
      ),
  };
  for (const [way, ask] of Object.entries(WAYS_OUT)) {
    it(`that are all down are gone round by a ${way} only if "direct" is listed`, async () => {
      const [parent, mirror] = [await startForwardProxy(), await startMirror()];
      const bodies: Buffer[] = [];
      mirror.handle('/f', async (request, response) => {
        bodies.push(await buffer(request));
        response.end();
      });
      const [host, ports] = [
        `127.0.0.1:${mirror.port}`,
        `[proxy]\nconnect_ports = [${mirror.port}]\n`,
      ];
      const strict = await startProxy(ports + behind(parent));
      const lenient = await startProxy(ports + behind(parent, DIRECT));
      await parent.stop();

      assert.deepEqual([await ask(strict, host), await ask(strict, host), bodies], [502, 502, []]);
      assert.equal(await ask(lenient, host), 200);
      assert.deepEqual(bodies, [way === 'POST' ? file : Buffer.alloc(0)]);
    });
  }

  it('are not blamed for what an origin does, nor gone round', async () => {
    const [parent, good, expired] = [
      await startForwardProxy(),
      await startMirror(),
      await startMirror({ tls: 'expired' }),
    ];
    let connections = 0;
    const dropping = await startTcpServer((socket) => {
      connections++;
      socket.once('data', () => socket.resetAndDestroy());
    });
    const silent = await startTcpServer(() => connections++);
    const { daemon } = await startProxy(behind(parent, DIRECT));
    const failing = [dropping, silent].flatMap((port) =>
      ['http', 'https'].map((scheme) => `${scheme}://127.0.0.1:${port}/f`),
    );
    const network = { retries: 0, idleTimeoutMs: 300, trustPaths: [CA_FILE] };

    for (const url of [
      ...failing,
      expired.serve('/f', file),
      good.serve('/bad', file, { status: 502 }),
    ]) {
      assert.ok((await daemon.fetch(url, { network })).error, url);
      const next = good.serve(`/${good.requests.length}`, file);
      await daemon.fetch(next);
      assert.deepEqual(drain(parent).slice(1), [next], url);
    }
    assert.equal(connections, failing.length);
  });

  it('stand in for one that hangs up without an answer', async () => {
    const [parent, mirror] = [await startForwardProxy(), await startMirror()];
    const broken = await startRawServer((_, socket) => socket.destroy());
    const proxy = await startProxy(behind({ url: broken.origin }, parent));
    for (let n = 0; broken.requests.length === 0; n++)
      assert.deepEqual((await proxy.get(mirror.serve(`/${n}`, file))).bytes, file);
  });

  it("of a host are used when it is a mount's second mirror", async () => {
    const [parent, first, second] = [
      await startForwardProxy(),
      await startMirror(),
      await startMirror({ host: '127.0.0.2' }),
    ];
    const mount = mountConfig('/m/', [first.url('/'), second.url('/')]);
    const proxy = await startProxy(`${mount}${behind(parent)}hosts = ["127.0.0.2"]`);
    const url = second.serve('/f', file);
    assert.deepEqual([(await proxy.get('/m/f')).bytes, drain(parent)], [file, [url]]);
  });

  it('may have "direct" only at their end', async () => {
    const proxy = await startProxy();
    await assert.rejects(
      proxy.daemon.configure(behind(DIRECT, proxy)),
      /"direct" only as its last/,
    );
  });

  it('may be another semel, which then saves the download', async () => {
    const [parent, mirror] = [await startProxy(), await startMirror()];
    const url = mirror.serve('/f', file, fresh);
    await (await startProxy(behind(parent))).get(url);
    const got = await (await startProxy(behind(parent))).get(url);
    assert.deepEqual([got.bytes, mirror.requests.length], [file, 1]);
    assert.match(String(got.headers['cache-status']), /^semel; hit; .*, semel; fwd=miss/);
  });

  it('carry tunnels too', async () => {
    const [parent, mirror] = [await startForwardProxy(), await startMirror()];
    const proxy = await startProxy(`[proxy]\nconnect_ports = [${mirror.port}]\n${behind(parent)}`);
    const target = `127.0.0.1:${mirror.port}`;
    const text = await proxy.raw(`CONNECT ${target} HTTP/1.1\r\n\r\nGET / HTTP/1.0\r\n\r\n`);
    assert.match(text, /^HTTP\/1.1 200 .*HTTP\/1.1 404 /s);
    assert.deepEqual(drain(parent), [target]);
  });

  it('that lead back to us are found out by Via', async () => {
    const one = await startProxy();
    await one.daemon.configure(behind(await startProxy(behind(one))));
    const got = await one.get((await startMirror()).serve('/f', file));
    assert.equal(got.status, 508);
    assert.match(got.bytes.toString(), /loop/);
  });

  it('do not include ourselves, when http_proxy names our own port', async () => {
    const [proxy, mirror] = [await startProxy(), await startMirror()];
    for (const http of [proxy.url, `localhost:${proxy.port}`]) {
      const url = mirror.serve(`/${http.length}${http[0]}`, file);
      assert.deepEqual(
        (await proxy.daemon.fetch(url, { network: { proxies: { http } } })).bytes,
        file,
      );
    }
    assert.ok(mirror.requests.every(({ headers }) => !headers.via));
  });
});
