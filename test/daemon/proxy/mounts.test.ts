import assert from 'node:assert/strict';
import { digestHeader, KiB, seededBytes } from '../../support/bytes.js';
import { startMirror } from '../../support/mirror.js';
import { mountConfig, startProxy } from '../../support/proxy.js';

const file = seededBytes(300 * KiB);
const fresh = { headers: { 'Cache-Control': 'max-age=600' } };
const REWRITE = '[[rule]]\nredirects = "rewrite"\n';

async function mounted(more = '') {
  const [first, second] = [await startMirror(), await startMirror()];
  const mirrors = [first.url('/distro/'), second.url('/pub/distro/')];
  return { first, second, proxy: await startProxy(mountConfig('/d/', mirrors) + more) };
}

describe('a mount', () => {
  it('has one key, whichever mirror served the file and whoever asks', async () => {
    const { first, second, proxy } = await mounted();
    await first.stop();
    const direct = second.serve('/pub/distro/a', file, fresh);
    const cold = await proxy.get('/d/a');
    assert.deepEqual([cold.word, cold.bytes], ['downloaded', file]);
    for (const target of ['/d/a', direct, first.url('/distro/a'), `${proxy.url}/d/a`]) {
      const warm = await proxy.get(target);
      assert.deepEqual([warm.word, warm.bytes], ['hit', file]);
      assert.equal(warm.headers['x-cache-key'], cold.headers['x-cache-key']);
    }
    assert.equal((await proxy.daemon.fetch(direct)).status, 'hit');
    assert.equal(second.bytesSent, file.length);
  });

  for (const status of [404, 503]) {
    it(`turns to the next mirror after a ${status}`, async () => {
      const { first, second, proxy } = await mounted();
      first.serve('/distro/a', file, { status });
      second.serve('/pub/distro/a', file);
      assert.deepEqual((await proxy.get('/d/a')).bytes, file);
    });
  }

  it('answers 404 when no mirror has the file, and 502 when none is up', async () => {
    const { first, second, proxy } = await mounted();
    assert.equal((await proxy.get('/d/a')).status, 404);
    await second.stop();
    assert.equal((await proxy.get('/d/a')).status, 404);
    await first.stop();
    const got = await proxy.get('/d/a');
    assert.equal(got.status, 502);
    assert.match(got.bytes.toString(), /connection was refused/);
  });

  it('follows redirects by itself', async () => {
    const { first, second, proxy } = await mounted();
    first.redirect('/distro/a', second.serve('/elsewhere', file));
    const got = await proxy.get('/d/a');
    assert.deepEqual([got.status, got.bytes], [200, file]);
  });

  it('spells a Location as its client must, when it passes redirects on', async () => {
    const { first, second, proxy } = await mounted(REWRITE);
    const cases = {
      '/distro/dir/': '/d/dir/',
      [second.url('/pub/distro/x?y=1')]: '/d/x?y=1',
      sibling: 'sibling',
      '/outside': first.url('/outside'),
      '../outside': first.url('/outside'),
      'http://example.org/x': 'http://example.org/x',
    };
    for (const [written, expected] of Object.entries(cases)) {
      first.redirect('/distro/r', written);
      assert.equal((await proxy.get('/d/r')).headers.location, expected);
    }
  });

  it('rewrites a Location to its own copy of the bytes', async () => {
    const { first, proxy } = await mounted(REWRITE);
    first.serve('/distro/a', file, fresh);
    first.redirect('/distro/r', 'http://example.org/a', { Digest: digestHeader(file) });
    await proxy.get('/d/a');
    assert.equal((await proxy.get('/d/r')).headers.location, '/d/a');
  });

  it('lets no path climb out', async () => {
    const { first, proxy } = await mounted();
    for (const path of ['../x', 'a/../../x', '%2e%2E/x', '..%2fx', '..\\x', '..;/x', '..', '..#'])
      assert.equal((await proxy.get(`/d/${path}`)).status, 400, path);
    assert.equal(first.requests.length, 0);
  });

  it('yields to a mount inside it, and sends the target on as it was written', async () => {
    const inner = await startMirror();
    const { proxy } = await mounted(mountConfig('/d/inner/', [inner.url('/')]));
    await proxy.get('/d/inner/a%2Bb//c?q=%7e');
    assert.equal(inner.requests[0]?.target, '/a%2Bb//c?q=%7e');
  });

  it('appears with a reload', async () => {
    const [mirror, proxy] = [await startMirror(), await startProxy()];
    mirror.serve('/a', file);
    assert.equal((await proxy.get('/new/a')).status, 404);
    await proxy.daemon.configure(mountConfig('/new/', [mirror.url('/')]));
    assert.deepEqual((await proxy.get('/new/a')).bytes, file);
  });
});
