import assert from 'node:assert/strict';
import { digestHeader, sha256 } from '../support/bytes.js';
import { useSandbox } from '../support/cli.js';
import { startMirror, type Mirror } from '../support/mirror.js';

const body = Buffer.from('content');

describe('semel lookup', () => {
  const sandbox = useSandbox();
  let site: Mirror;
  beforeEach(async () => {
    site = await startMirror();
  });
  const lookup = (...args: string[]) => sandbox().run(['lookup', ...args, '--json']);

  it('finds a file by URL and by digest once it is held, without the network', async () => {
    const url = site.serve('/f', body);
    const before = await lookup(url);
    assert.deepEqual([before.code, before.json.cached], [1, false]);
    await sandbox().run(['fetch', url]);
    for (const target of [url, sha256(body), digestHeader(body)]) {
      const { code, json } = await lookup(target);
      assert.deepEqual([code, json.sha256, json.urls], [0, sha256(body), [url]]);
    }
    assert.equal(site.requests.length, 1);
  });

  it('answers where a redirect with a digest would send a client', async () => {
    const url = site.serve('/f', body, { headers: { 'cache-control': 'max-age=600' } });
    await sandbox().run(['fetch', url]);
    const { json } = await lookup(site.url('/other-mirror/f'), '--digest', sha256(body));
    assert.deepEqual([json.cached, json.location], [true, url]);
  });

  it('names the mirror that has the bytes even when the proxy would send them itself', async () => {
    const [first, other] = [site.serve('/a/f', body), site.url('/b/f')];
    const signed = `${site.serve('/c/f', body)}?token=secret`;
    await sandbox().run(['fetch', site.redirect('/button', first, { Digest: digestHeader(body) })]);
    await sandbox().run(['fetch', signed]);
    const answer = async (location: string, digest = sha256(body)) => {
      const { json } = await lookup(location, '--digest', digest);
      return [json.action, json.location];
    };
    assert.deepEqual(await answer(other), ['serve', first]);
    assert.deepEqual(await answer(signed), ['serve', signed]);
    assert.deepEqual(await answer(other.replace('http:', 'https:')), ['serve', null]);
    assert.deepEqual(await answer(other, '0'.repeat(64)), ['leave', other]);
  });
});
