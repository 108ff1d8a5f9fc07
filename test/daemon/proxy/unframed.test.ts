import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { KiB, MiB, seededBytes } from '../../support/bytes.js';
import { storedFiles } from '../../support/disk.js';
import { startMirror, type Mirror } from '../../support/mirror.js';
import { startProxy } from '../../support/proxy.js';

const FRESH = { 'Cache-Control': 'max-age=600' };
const frame = seededBytes(MiB, 'frame');

/** Sends frames without a length, as fast as they are taken. */
function stream(origin: Mirror, frames: number, { isCut = false } = {}): string {
  return origin.handle('/live', async (request, response) => {
    response.writeHead(200, FRESH);
    for (let sent = 0; sent < frames && !response.destroyed; sent++)
      await new Promise((resolve) => response.write(frame, resolve));
    if (isCut) request.socket.end();
    else response.end();
  });
}

describe('a body without a length', () => {
  it('is cached if it is short', async () => {
    const [proxy, origin] = [await startProxy('[cache]\nmax_size = "20m"'), await startMirror()];
    const url = stream(origin, 2);
    await proxy.get(url);
    assert.equal((await proxy.get(url)).word, 'hit');
  });

  it('goes whole past a cache that it has outgrown, and evicts nothing', async () => {
    const [proxy, origin] = [await startProxy('[cache]\nmax_size = "4m"'), await startMirror()];
    const held = origin.serve('/held', seededBytes(3 * MiB, 'held'), { headers: FRESH });
    await proxy.get(held);
    const got = await proxy.get(stream(origin, 12));
    assert.ok(got.complete && got.bytes.equals(Buffer.concat(Array(12).fill(frame))));
    assert.equal(origin.requestsFor('/live').length, 1);
    assert.equal((await proxy.get(held)).word, 'hit');
    await proxy.daemon.restart();
    assert.equal((await storedFiles(proxy.daemon.cacheDir)).length, 1);
  });

  it("then still keeps to a command's rate limit", async () => {
    const [proxy, origin] = [await startProxy('[cache]\nmax_size = "4m"'), await startMirror()];
    const network = { limitRate: { bytesPerSecond: 8 * MiB, group: 'one command' } };
    const startedAt = performance.now();
    const { bytes } = await proxy.daemon.fetch(stream(origin, 8), { deliver: 'stream', network });
    assert.equal(bytes.length, 8 * MiB);
    assert.ok(performance.now() - startedAt > 750);
  });

  it('is then seen to be cut, if it is', async () => {
    const [proxy, origin] = [await startProxy('[cache]\nmax_size = "4m"'), await startMirror()];
    assert.equal((await proxy.get(stream(origin, 8, { isCut: true }))).complete, false);
  });

  it('is not fetched far ahead of a client that has stopped reading', async () => {
    const [proxy, origin] = [await startProxy('[cache]\nmax_size = "4m"'), await startMirror()];
    const download = await proxy.open(stream(origin, 200));
    download.response.pause();
    for (let before = -1; before < origin.bytesSent; await sleep(200)) before = origin.bytesSent;
    assert.ok(origin.bytesSent < 50 * MiB, `${origin.bytesSent}`);
    download.leave();
  });

  it('is never confirmed by a 304 if only a closed connection ended it', async () => {
    const [proxy, origin] = [await startProxy(), await startMirror()];
    const file = seededBytes(100 * KiB, 1);
    const url = origin.handle('/f', ({ headers, socket }, response, count) => {
      if (headers['if-none-match']) return response.writeHead(304, { ETag: '"1"' }).end();
      socket.write('HTTP/1.1 200 OK\r\nETag: "1"\r\nConnection: close\r\n\r\n');
      return socket.end(count === 1 ? file.subarray(0, 1000) : file);
    });
    await proxy.daemon.fetch(url);
    assert.ok((await proxy.daemon.fetch(url)).bytes.equals(file));
    assert.ok((await proxy.get(url)).bytes.equals(file));
  });
});
