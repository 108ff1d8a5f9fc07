// own-addresses.interop.ts runs this in a network namespace whose interfaces have these addresses.
import assert from 'node:assert/strict';
import { networkInterfaces } from 'node:os';
import { Resolver } from '../../../src/daemon/upstream/resolver.js';
import { startMirror } from '../../support/mirror.js';
import { mountConfig, OTHER_MACHINE, startProxy } from '../../support/proxy.js';

const SPELLINGS = {
  '192.0.2.1': ['192.0.2.1', '3221225985', '[::ffff:192.0.2.1]', '[::ffff:c000:201]'],
  '198.51.100.1': ['198.51.100.1', '[::ffff:198.51.100.1]'],
  '2001:db8::1': ['[2001:db8::1]', '[2001:DB8:0:0::1]'],
  '0.0.0.0': ['0.0.0.0', '0'],
};
const listed = Object.values(networkInterfaces()).flatMap((all) =>
  all?.map(({ address }) => address),
);
assert.deepEqual(
  listed.sort(),
  ['127.0.0.1', '192.0.2.1', '2001:db8::1', '::1'],
  'not in the namespace',
);

const file = Buffer.from('secret');
const remote = { from: OTHER_MACHINE };

it('a name is local if it has one of the addresses, and not if it has a neighbour', async () => {
  const check = (address: string) =>
    new Resolver(() => Promise.resolve([{ address, family: 4 }])).refuseLocal('example.org');
  for (const address of ['192.0.2.1', '198.51.100.1'])
    await assert.rejects(check(address), /is local/);
  await assert.doesNotReject(check('198.51.100.2'));
});

for (const [address, hosts] of Object.entries(SPELLINGS)) {
  it(`a remote client reaches ${address} only through a mount`, async () => {
    const [own, mounted] = [await startMirror({ host: address }), await startMirror()];
    own.serve('*', file, { headers: { 'Cache-Control': 'max-age=600' } });
    const proxy = await startProxy(
      `[proxy]\nallow = ["${OTHER_MACHINE}"]\nconnect_ports = [${own.port}]\n` +
        mountConfig('/m/', [mounted.url('/')]) +
        mountConfig('/own/', [`http://${hosts[0]}:${own.port}/pub/`]),
    );
    for (const host of hosts) {
      const [authority, url] = [`${host}:${own.port}`, `http://${host}:${own.port}/f`];
      assert.deepEqual((await proxy.get(url)).bytes, file, url);
      own.requests.length = 0;
      mounted.redirect('/away', url);
      for (const method of ['GET', 'POST'])
        assert.equal((await proxy.get(url, { ...remote, method })).status, 403, `${method} ${url}`);
      assert.equal((await proxy.get('/m/away', remote)).status, 403, url);
      for (const head of [
        `CONNECT ${authority} HTTP/1.1`,
        `GET ${url} HTTP/1.1\r\nHost: ${authority}\r\nConnection: Upgrade\r\nUpgrade: websocket`,
      ])
        assert.match(await proxy.raw(`${head}\r\n\r\n`, OTHER_MACHINE), /^HTTP\/1.1 403 /, head);
      assert.equal(own.requests.length, 0);
    }
    assert.deepEqual((await proxy.get('/own/f', remote)).bytes, file);
  });
}
