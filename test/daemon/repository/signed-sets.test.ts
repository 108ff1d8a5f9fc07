import assert from 'node:assert/strict';
import { seededBytes } from '../../support/bytes.js';
import { startMirror, type Mirror } from '../../support/mirror.js';
import { mountConfig, startProxy, type TestProxy } from '../../support/proxy.js';
import { publish, release, SUITE, type Tree } from '../../support/repository.js';

const [RELEASE, SIGNATURE] = [`${SUITE}Release`, `${SUITE}Release.gpg`];
const ABSENT = [`${SUITE}InRelease`, `${SUITE}main/i18n/Translation-de`];
const LISTED = 'main/binary-amd64/Packages.xz';

function generation(number: number): Tree {
  return {
    [RELEASE]: release({ [LISTED]: seededBytes(100, number) }),
    [SIGNATURE]: Buffer.from(`signature ${number}`),
  };
}

describe('a root index and its signature', () => {
  let proxy: TestProxy;
  let first: Mirror;
  let second: Mirror;

  beforeEach(async () => {
    [first, second] = [await startMirror(), await startMirror()];
    const mount = mountConfig('/distro/', [first.url('/'), second.url('/pub/')]);
    proxy = await startProxy(`${mount}[[rule]]\nttl = "1d"\n`);
  });

  function put(mirror: Mirror, number: number): void {
    const lastModified = new Date(Date.UTC(2020, 0, number)).toUTCString();
    publish(mirror, mirror === first ? '/' : '/pub/', generation(number), {
      etag: false,
      lastModified,
    });
  }

  const get = (path: string, headers = {}) => proxy.get(`/distro/${path}`, { headers });
  async function pair(headers = {}): Promise<Tree> {
    return {
      [RELEASE]: (await get(RELEASE, headers)).bytes,
      [SIGNATURE]: (await get(SIGNATURE, headers)).bytes,
    };
  }

  it('are revalidated whatever their age, the ttl and their stated lifetime', async () => {
    put(first, 1);
    await pair();
    publish(first, '/', generation(2), { headers: { 'Cache-Control': 'max-age=3600' } });
    assert.deepEqual(await pair(), generation(2));
    assert.equal((await get(RELEASE)).word, 'revalidated');
    put(first, 3);
    assert.deepEqual(await pair(), generation(3));
  });

  it('both come from a lagging mirror that stands in, even when the first is back', async () => {
    put(first, 2);
    put(second, 1);
    await pair();
    await first.stop();
    assert.deepEqual((await get(RELEASE)).bytes, generation(1)[RELEASE]);
    await first.listen();
    assert.deepEqual((await get(SIGNATURE)).bytes, generation(1)[SIGNATURE]);
    proxy.daemon.advance(11 * 60_000);
    assert.deepEqual(await pair(), generation(2));
  });

  it('are not paired across versions when the mirror goes down between the two', async () => {
    put(first, 1);
    put(second, 1);
    await pair();
    put(first, 2);
    await get(RELEASE);
    await first.stop();
    assert.equal((await get(SIGNATURE)).status, 502);
    assert.deepEqual(await pair(), generation(1));
  });

  it('are served stale when every mirror is unreachable, even on no-cache', async () => {
    put(first, 1);
    await pair();
    await Promise.all([first.stop(), second.stop()]);
    assert.deepEqual(await pair({ 'Cache-Control': 'no-cache' }), generation(1));
    assert.equal((await get(RELEASE)).word, 'stale');
  });

  it('are served stale when every mirror answers 503', async () => {
    put(first, 1);
    await pair();
    publish(first, '/', generation(1), { status: 503 });
    publish(second, '/pub/', generation(1), { status: 503 });
    assert.deepEqual(await pair({ 'Cache-Control': 'no-cache' }), generation(1));
  });

  it('are not hidden from apt by a 503 for an InRelease that the mirrors never had', async () => {
    put(first, 1);
    await pair();
    for (const mirror of [first, second]) mirror.serve('*', Buffer.alloc(0), { status: 503 });
    assert.equal((await get(ABSENT[0])).status, 404);
    assert.equal((await get('pool/a.deb')).status, 503);
  });

  it('have optional neighbours, which are a 404 at one mirror, or at none', async () => {
    put(first, 1);
    await get(RELEASE);
    for (const path of [...ABSENT].reverse()) assert.equal((await get(path)).status, 404);
    assert.equal(second.requests.length, 0);
    assert.equal((await get(SUITE + LISTED)).status, 404);
    await Promise.all([first.stop(), second.stop()]);
    for (const path of [...ABSENT, SIGNATURE, SUITE + LISTED])
      assert.equal((await get(path)).status, 404);
    assert.equal((await get('pool/a.deb')).status, 502);
  });
});
