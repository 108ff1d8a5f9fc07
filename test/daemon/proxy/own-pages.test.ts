import assert from 'node:assert/strict';
import { runInNewContext } from 'node:vm';
import { mountConfig, OTHER_MACHINE, startProxy } from '../../support/proxy.js';

describe("the proxy's own pages", () => {
  const asking = { headers: { Host: 'cache.example.org:3143' } };

  it("give each client's settings, and no mirror's URL", async () => {
    const mounts = ['npm', 'pypi'].map(
      (format) =>
        `${mountConfig(`/${format}/`, ['https://team:dummy@vendor.example.org/'])}format = "${format}"\n`,
    );
    const proxy = await startProxy(mounts.join('') + mountConfig('/', ['https://example.org/']));
    const page = String((await proxy.get('/.semel/', asking)).bytes);
    assert.match(page, /^Acquire::http::Proxy "http:\/\/cache.example.org:3143";$/m);
    assert.match(page, /^npm config set registry http:\/\/cache.example.org:3143\/npm\/$/m);
    assert.match(page, /^npmRegistryServer: .*\nunsafeHttpWhitelist: \["cache.example.org"\]$/m);
    assert.match(page, /index-url http:\/\/cache.example.org:3143\/pypi\/simple\/$/m);
    assert.doesNotMatch(page, /dummy|vendor|ca\.crt/);
    for (const path of ['ca.crt', 'other'])
      assert.equal((await proxy.get(`/.semel/${path}`)).status, 404);
  });

  it('answer a monitor, by either form of request, and only those that are allowed', async () => {
    const proxy = await startProxy();
    assert.equal((await proxy.get(`${proxy.url}/.semel/health`)).status, 200);
    assert.match(String((await proxy.get('/.semel/metrics')).bytes), /^semel_held_bytes 0$/m);
    assert.equal((await proxy.get('/.semel/health', { method: 'POST' })).status, 405);
    assert.equal((await proxy.get('/.semel/health', { from: OTHER_MACHINE })).status, 403);
  });

  it('send a browser here for what can be cached, and give it the certificate', async () => {
    const proxy = await startProxy('[[rule]]\nhosts = [".dl.example.org"]\ndecrypt = true');
    const pac = String((await proxy.get('/.semel/proxy.pac', asking)).bytes);
    const find = (url: string) =>
      runInNewContext(`${pac}; FindProxyForURL("${url}", "${new URL(url).host}")`);
    for (const url of ['http://example.org/', 'https://eu.dl.example.org/'])
      assert.equal(find(url), 'PROXY cache.example.org:3143; DIRECT');
    for (const url of ['https://example.org/', 'https://xdl.example.org/', 'http://localhost/'])
      assert.equal(find(url), 'DIRECT');
    const { certificate } = await proxy.daemon.control.call<{ certificate: string }>('/v1/ca', {});
    assert.equal(String((await proxy.get('/.semel/ca.crt')).bytes), certificate);
  });
});
