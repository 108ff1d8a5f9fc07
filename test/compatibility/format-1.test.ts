import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { VerifyEvent } from '../../src/protocol/cache.js';
import type { NetworkSettings } from '../../src/protocol/fetch.js';
import type { JobInfo, ResultsPage } from '../../src/protocol/jobs.js';
import { assertDelivered } from '../support/assertions.js';
import { digestHeader, digestOf, seededBytes, sha256 } from '../support/bytes.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { TestDaemon, type Fetched } from '../support/daemon.js';
import { startMirror, type Mirror } from '../support/mirror.js';
import { mountConfig, TestProxy } from '../support/proxy.js';
import { IN_RELEASE } from '../support/repository.js';
import { copyStore } from './old-store.js';

// test/fixtures/stores/README.md says what the store holds.
const A_MINUTE_LATER = Date.parse('2026-12-20T21:04:30Z');
const SITE = 'http://example.org/';
const text = (name: string): Buffer => Buffer.from(`This is ${name}.\n`);

describe('a store in format 1', () => {
  let daemon: TestDaemon;
  /** As a proxy, it stands in for the site. */
  let mirror: Mirror;

  beforeEach(async () => {
    mirror = await startMirror();
    daemon = new TestDaemon(await tempDir(), { listen: '127.0.0.1:0' });
    await copyStore(1, daemon.cacheDir);
    daemon.advance(A_MINUTE_LATER - Date.now());
    await daemon.start();
    onCleanup(() => daemon.stop());
    await daemon.configure(`[[rule]]\nhosts = ["example.org"]\nparents = ["${mirror.origin}"]`);
  });

  function fetch(name: string, network: NetworkSettings = {}): Promise<Fetched> {
    return daemon.fetch(SITE + name, { network: { ...network, proxies: { http: mirror.origin } } });
  }

  function assertHeld(result: Fetched, name: string, status: string): void {
    assertDelivered(result, text(name));
    assert.deepEqual([result.status, mirror.requests], [status, []]);
  }

  it('opens whole, with its counters, and has nothing damaged or stray', async () => {
    const { blobs, partials, entries, heldBytes, networkBytes, savedByReason } =
      await daemon.stats();
    assert.deepEqual([blobs, partials, entries, heldBytes, networkBytes], [10, 1, 11, 732, 732]);
    assert.deepEqual([savedByReason.hit, savedByReason['digest-hit']], [15, 15]);
    const events = [];
    for await (const event of daemon.control.events<VerifyEvent>('/v1/cache/verify', {}))
      events.push(event);
    assert.deepEqual(events.at(-1), {
      type: 'done',
      result: { checked: 10, bytes: 532, damaged: [] },
    });
    const collected = await daemon.control.call('/v1/cache/gc', {});
    assert.deepEqual(collected, { evictedFiles: 0, strayFiles: 0, entries: 0, freedBytes: 0 });
    assert.equal(existsSync(join(daemon.cacheDir, 'index.db.damaged')), false);
  });

  it('serves a fresh entry, to proxy clients with its headers', async () => {
    assertHeld(await fetch('fresh'), 'fresh', 'hit');
    const { word, headers, bytes } = await new TestProxy(daemon).get(`${SITE}fresh`);
    assert.deepEqual([word, headers['content-type'], bytes], ['hit', 'text/plain', text('fresh')]);
  });

  it('revalidates a stale entry by its ETag', async () => {
    mirror.serve(`${SITE}stale`, text('stale'), { etag: '"one"' });
    const result = await fetch('stale');
    assertDelivered(result, text('stale'));
    assert.deepEqual([result.status, mirror.bytesSent], ['revalidated', 0]);
  });

  it('tells its variants apart', async () => {
    for (const language of ['en', 'de']) {
      assertHeld(
        await fetch('varied', { headers: [['Accept-Language', language]] }),
        language,
        'hit',
      );
    }
  });

  it('finds a blob by its SHA-256 and by its SHA-512', async () => {
    for (const algorithm of ['sha256', 'sha512']) {
      const checksum = digestOf(text('sha-512'), algorithm);
      assertHeld(
        await daemon.fetch(mirror.url('/new/sha-512'), { checksum }),
        'sha-512',
        'digest-hit',
      );
    }
  });

  it('remembers who claimed what', async () => {
    const claimsOf = async (name: string) =>
      (await daemon.lookup(SITE + name)).claims.map(({ url, author, hex }) => [url, author, hex]);
    assert.deepEqual(await claimsOf('announced'), [
      [`${SITE}announced`, 'header', sha256(text('fresh'))],
    ]);
    assert.deepEqual(await claimsOf('sha-512'), [
      [`${SITE}sha-512`, 'user', digestOf(text('sha-512'), 'sha512')],
    ]);
  });

  it('gives a private blob to its owner, and to no proxy client', async () => {
    assertHeld(await fetch('private', { user: 'user:password' }), 'private', 'hit');
    const proxy = new TestProxy(daemon);
    const announce = (name: string) =>
      proxy.get(mirror.redirect(`/${name}`, '/elsewhere', { Digest: digestHeader(text(name)) }));
    assert.equal((await proxy.get(`${SITE}private`)).status, 404);
    assert.equal((await announce('private')).headers.location, '/elsewhere');
    assert.notEqual((await announce('fresh')).headers.location, '/elsewhere');
  });

  it('keeps a pinned blob when all else is evicted', async () => {
    await daemon.configure('[cache]\nmax_size = 1');
    await daemon.control.call('/v1/cache/gc', {});
    const { files } = await daemon.list();
    assert.deepEqual(
      files.map(({ urls, pinned }) => [urls, pinned]),
      [[[`${SITE}pinned`], true]],
    );
  });

  it('resumes a partial, asking for none of what it holds', async () => {
    const content = seededBytes(8192);
    mirror.serve(`${SITE}partial`, content, { etag: '"two"' });
    assert.deepEqual((await daemon.ranges(`${SITE}partial`, [])).held, [
      [0, 99],
      [4000, 4099],
    ]);
    assertDelivered(await fetch('partial'), content);
    assert.equal(mirror.bytesSent, content.length - 200);
  });

  it('knows a package from the repository index that it has read', async () => {
    assertHeld(await fetch('debian/pool/a.deb'), 'fresh', 'digest-hit');
  });

  it('has the root index of its repository as a generation, which stands in for a faulty mirror', async () => {
    mirror.handle('*', (_, response) => response.writeHead(500).end());
    const rule = `[[rule]]\nhosts = ["example.org"]\nparents = ["${mirror.origin}"]`;
    await daemon.configure(`${rule}\n${mountConfig('/debian/', [`${SITE}debian/`])}`);
    const { status, word, headers, bytes } = await new TestProxy(daemon).get(
      `/debian/${IN_RELEASE}`,
      {
        headers: { 'Cache-Control': 'no-cache' },
      },
    );
    assert.deepEqual([status, word, bytes.length], [200, 'stale', 294]);
    assert.match(String(headers['cache-status']), /generation stands in/);
  });

  it('has the results of a finished job', async () => {
    const { jobs } = await daemon.control.call<{ jobs: JobInfo[] }>('/v1/jobs/list', {});
    assert.deepEqual(
      jobs.map(({ id, state }) => [id, state]),
      [['0000cafe', 'done']],
    );
    const request = { job: '0000cafe', after: 0, troubled: false };
    const { files } = await daemon.control.call<ResultsPage>('/v1/jobs/results', request);
    assert.deepEqual(
      files.map((file) => [file.url, file.sha256]),
      [[`${SITE}job`, sha256(text('job'))]],
    );
  });
});
