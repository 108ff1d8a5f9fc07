import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { assertDelivered } from '../../support/assertions.js';
import { KiB, MiB, seededBytes, sha256 } from '../../support/bytes.js';
import { until } from '../../support/cli.js';
import { described } from '../../support/metalink.js';
import { etagOf, sendFile } from '../../support/mirror-file.js';
import { CA_FILE, gate, startMirror, type Mirror } from '../../support/mirror.js';
import { startProxy } from '../../support/proxy.js';
import { startTcpServer } from '../../support/raw-server.js';
import { startScene } from '../../support/scene.js';

const file = seededBytes(MiB);
const WISHES = [
  ['a validator', {}],
  ['a digest', { checksum: sha256(file) }],
] as const;

const chunk = (start: number, end: number, overstatedBy = 0): Buffer =>
  Buffer.concat([
    Buffer.from(`${(end - start + overstatedBy).toString(16)}\r\n`),
    file.subarray(start, end),
    Buffer.from('\r\n'),
  ]);
const LAST_CHUNK = Buffer.from('0\r\n\r\n');
const SOUND_START = chunk(0, 200 * KiB);

/** What follows a sound first chunk, before the connection closes. */
const MISCOUNTS: Record<string, Buffer[]> = {
  'is shorter than stated': [chunk(200 * KiB, 210 * KiB, 100), chunk(210 * KiB, MiB), LAST_CHUNK],
  'is longer than stated': [chunk(200 * KiB, 210 * KiB, -100), chunk(210 * KiB, MiB), LAST_CHUNK],
  'is short, and no line follows': [chunk(200 * KiB, 210 * KiB, 10), Buffer.from('400\r\nabcdef')],
  'is short, and swallows the end of the body': [chunk(200 * KiB, 210 * KiB, 100), LAST_CHUNK],
  'is short, and swallows a part of that end': [chunk(200 * KiB, 210 * KiB, 5), LAST_CHUNK],
  'is short, and swallows a trailer': [
    chunk(200 * KiB, 210 * KiB, 100),
    Buffer.from('0\r\nServer-Timing: total\r\n\r\n'),
  ],
};

/** The first `times` answers are miscounted, and each waits for `pause` after its first chunk. */
function miscounting(origin: Mirror, rest: Buffer[], times = 1, pause?: () => Promise<unknown>) {
  return origin.handle('/f', async (request, response, count) => {
    if (count > times) return sendFile(request, response, file, {});
    const head = `HTTP/1.1 200 OK\r\nETag: ${etagOf(file)}\r\nTransfer-Encoding: chunked\r\n\r\n`;
    request.socket.write(Buffer.concat([Buffer.from(head), SOUND_START]));
    await pause?.();
    request.socket.end(Buffer.concat(rest));
  });
}

describe('a body with a miscounted chunk', () => {
  for (const [fault, rest] of Object.entries(MISCOUNTS)) {
    for (const [bound, wish] of WISHES) {
      it(`is fetched again under ${bound} if the chunk ${fault}`, async () => {
        const [daemon, origin] = await startScene();
        assertDelivered(await daemon.fetch(miscounting(origin, rest), wish), file);
        assert.equal(origin.requests[1].headers.range, undefined);
      });
    }
  }

  const rest = MISCOUNTS['is shorter than stated'];

  it('fails with its cause, and leaves nothing, if it never comes right', async () => {
    const [daemon, origin] = await startScene();
    const url = miscounting(origin, rest, Infinity);

    const { error } = await daemon.fetch(url, { network: { retries: 2 } });
    assert.equal(error?.code, 'bad-response');
    assert.match(error.message, /chunks/);
    assert.equal(origin.requests.length, 3);
    assert.equal((await daemon.stats()).heldBytes, 0);
  });

  it('costs only its own bytes when it is a range, even one that it fills', async () => {
    const [daemon, origin] = await startScene();
    const url = origin.handle('/f', (request, response, count) => {
      if (count !== 2) return sendFile(request, response, file, { cutAfter: 900 * KiB });
      const head = [
        'HTTP/1.1 206 Partial Content',
        `ETag: ${etagOf(file)}`,
        `Content-Range: bytes ${900 * KiB}-${MiB - 1}/${MiB}`,
        'Transfer-Encoding: chunked\r\n\r\n',
      ].join('\r\n');
      request.socket.write(
        Buffer.concat([Buffer.from(head), chunk(900 * KiB, MiB - 7, 7), LAST_CHUNK]),
      );
    });

    assertDelivered(await daemon.fetch(url, { network: { idleTimeoutMs: 2000 } }), file);
    assert.equal(origin.bytesSent, file.length);
  });

  it('is not seen in a file that ends as a chunked body does', async () => {
    const [daemon, origin] = await startScene();
    const capture = Buffer.concat([SOUND_START, LAST_CHUNK]);
    const url = origin.handle('/f', (_, response) => {
      response.write(capture, () => void sleep(100).then(() => response.end()));
    });

    assertDelivered(await daemon.fetch(url), capture);
    assert.equal(origin.requests.length, 1);
  });

  it('breaks a stream that was fed some of it', async () => {
    const [daemon, origin] = await startScene();
    const fed = gate();
    const url = miscounting(origin, rest, 1, () => fed);

    const { error } = await daemon.fetch(url, { deliver: 'stream', onData: fed.open });
    assert.match(String(error?.message), /some were already passed on/);
    assertDelivered(await daemon.fetch(url), file);
  });

  it('is not left for the next client of the proxy', async () => {
    const [proxy, origin] = [await startProxy(), await startMirror()];
    const fed = gate();
    const url = miscounting(origin, rest, 1, () => fed);

    const download = await proxy.open(url);
    await download.received(KiB);
    fed.open();
    assert.equal((await download.finished).complete, false);
    assertDelivered(await proxy.get(url), file);
  });

  it('keeps the pieces that have their hashes', async () => {
    const [daemon, origin] = await startScene();
    const url = miscounting(origin, rest, 1, () =>
      until(async () => (await daemon.lookup(undefined, sha256(file))).heldBytes >= 200 * KiB),
    );

    assertDelivered(await daemon.fetch(undefined, described(file, [url], 64 * KiB)), file);
    assert.ok(origin.bytesSent <= file.length - 192 * KiB);
  });
});

describe('a body that lacks only its last, empty chunk', () => {
  for (const [bound, wish] of WISHES) {
    it(`costs one more byte under ${bound}`, async () => {
      const [daemon, origin] = await startScene();
      const url = origin.handle('/f', (request, response, count) => {
        if (count > 1) return sendFile(request, response, file, {});
        response.writeHead(200, { ETag: etagOf(file) }).write(file, () => request.socket.end());
      });

      assertDelivered(await daemon.fetch(url, wish), file);
      assert.equal(origin.bytesSent, file.length + 1);
    });
  }
});

describe('a TLS record that is damaged in mid-body', () => {
  for (const [fault, record] of [
    ['fails its check', Buffer.concat([Buffer.from([23, 3, 3, 0, 40]), Buffer.alloc(40)])],
    ['is no record at all', Buffer.from('<html>blocked</html>')],
  ] as const) {
    it(`is resumed like a cut if it ${fault}`, async () => {
      const [[daemon], origin] = [await startScene(), await startMirror({ tls: true })];
      origin.serve('/f', file, (_, count) => (count === 1 ? { stall: { after: 300 * KiB } } : {}));
      const clients: net.Socket[] = [];
      const port = await startTcpServer((client) => {
        clients.push(client);
        const server = net.connect(origin.port, '127.0.0.1').on('error', () => undefined);
        client.pipe(server).pipe(client);
      });
      const url = `https://127.0.0.1:${port}/f`;

      const fetching = daemon.fetch(url, { network: { ca: readFileSync(CA_FILE, 'utf8') } });
      await until(async () => (await daemon.lookup(url)).heldBytes === 300 * KiB);
      clients[0].write(record);
      assertDelivered(await fetching, file);
      assert.equal(origin.bytesSent, file.length);
    });
  }
});
