import assert from 'node:assert/strict';
import { KiB, seededBytes } from '../../support/bytes.js';
import { startForwardProxy, type ForwardProxy } from '../../support/forward-proxy.js';
import { startMirror } from '../../support/mirror.js';
import { startProxy } from '../../support/proxy.js';

const file = seededBytes(64 * KiB);
const fresh = { headers: { 'Cache-Control': 'max-age=600' } };
const behind = (...parents: { url: string }[]) =>
  `[[rule]]\nparents = ${JSON.stringify(parents.map(({ url }) => url))}\n`;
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

  it('move only the share of one that is dead, and are bypassed when all are', async () => {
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
    for (const parent of parents) await parent.stop();
    assert.deepEqual((await shares()).flat(), []);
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
