import assert from 'node:assert/strict';
import { assertAtMost, assertDelivered } from '../../support/assertions.js';
import { digestHeader, KiB, MiB, seededBytes, sha256 } from '../../support/bytes.js';
import { sendFile } from '../../support/mirror-file.js';
import { startScene } from '../../support/scene.js';

const file = seededBytes(8 * MiB);
const other = seededBytes(8 * MiB, 2);
const checksum = sha256(file);

describe('a download from a server that misbehaves', () => {
  it('takes the file in one piece if each answer has another ETag', async () => {
    const [daemon, origin] = await startScene();
    const url = origin.serve('/f', file, (_, count) => ({
      etag: `"${count}"`,
      ignoresConditions: true,
      cutAfter: count === 1 ? MiB : undefined,
    }));

    assertDelivered(await daemon.fetch(url), file);
  });

  it('stops offering to take a Metalink, however the server objects', async () => {
    const [daemon, origin] = await startScene();
    for (const status of [400, 406, 415]) {
      const url = origin.serve(`/${status}`, file, ({ headers: { accept } }) =>
        accept?.includes('metalink') ? { status } : {},
      );
      assertDelivered(await daemon.fetch(url), file);
    }
  });

  for (const [bound, wish] of [
    ['a validator', {}],
    ['a digest', { checksum }],
  ] as const) {
    describe(`under ${bound}`, () => {
      it('uses the one stream of a server that answers a Range with the whole file', async () => {
        const [daemon, origin] = await startScene();
        const url = origin.serve('/f', file, (_, count) =>
          count === 1 ? { cutAfter: 3 * MiB } : { ranges: 'ignore' },
        );

        assertDelivered(await daemon.fetch(url, wish), file);
        assert.deepEqual([origin.requests.length, origin.bytesSent], [2, 11 * MiB]);
      });

      it('copes with a server that stops honouring ranges', async () => {
        const [daemon, origin] = await startScene();
        const url = origin.serve('/f', file, (_, count) =>
          count < 3 ? { cutAfter: 2 * MiB } : { ranges: 'ignore' },
        );

        assertDelivered(await daemon.fetch(url, wish), file);
        assert.equal(origin.requests.length, 3);
      });

      it('asks for the whole file when a Range is refused', async () => {
        const [daemon, origin] = await startScene();
        const url = origin.serve('/f', file, (_, count) =>
          count === 1 ? { cutAfter: MiB } : { ranges: 'refuse' },
        );

        assertDelivered(await daemon.fetch(url, wish), file);
      });

      it('writes out the last byte for a server that refuses an open range', async () => {
        const [daemon, origin] = await startScene();
        const url = origin.serve('/f', file, ({ headers: { range } }) =>
          range ? { ranges: range.endsWith('-') ? 'refuse' : 'honour' } : { cutAfter: MiB },
        );

        assertDelivered(await daemon.fetch(url, wish), file);
        assert.equal(origin.bytesSent, file.length);
      });

      it('goes on where a capped range ended', async () => {
        const [daemon, origin] = await startScene();
        const url = origin.serve('/f', file, (_, count) =>
          count === 1 ? { cutAfter: MiB } : { ranges: MiB },
        );

        assertDelivered(await daemon.fetch(url, wish), file);
        assert.equal(origin.bytesSent, file.length);
      });

      it('never takes a slice labelled 200 for the file', async () => {
        const [daemon, origin] = await startScene();
        const url = origin.handle('/f', (request, response) => {
          const start = Number(/\d+/.exec(request.headers.range ?? '0'));
          const range = `bytes ${start}-${start + MiB - 1}/${file.length}`;
          response.writeHead(200, { ETag: '"1"', 'Content-Length': MiB, 'Content-Range': range });
          response.end(file.subarray(start, start + MiB));
        });

        assertDelivered(await daemon.fetch(url, wish), file);
        assert.equal(origin.bytesSent, file.length);
      });

      it('fetches the byte that a short 206 left out, and reads "bytes=" in Content-Range', async () => {
        const [daemon, origin] = await startScene();
        const url = origin.handle('/f', (request, response, count) => {
          if (count !== 2) return sendFile(request, response, file, { etag: '"1"', cutAfter: MiB });
          const range = `bytes=${MiB}-${file.length - 1}/${file.length}`;
          response.writeHead(206, {
            ETag: '"1"',
            'Content-Length': 7 * MiB - 1,
            'Content-Range': range,
          });
          response.end(file.subarray(MiB, -1));
        });

        assertDelivered(await daemon.fetch(url, wish), file);
        assert.equal(origin.bytesSent, file.length);
      });

      it('has its retries refilled by progress', async () => {
        const [daemon, origin] = await startScene();
        const url = origin.serve('/f', file, { cutAfter: 512 * KiB });

        assertDelivered(await daemon.fetch(url, { ...wish, network: { retries: 3 } }), file);
        assert.equal(origin.bytesSent, file.length);
      });

      it('gets a new signature from the first URL and keeps its bytes', async () => {
        const [daemon, redirector, mirror] = await startScene();
        const target = mirror.serve('/f', file, ({ url }, count) => {
          if (count === 1) return { cutAfter: 5 * MiB };
          return url?.endsWith('secret1') ? { status: 403 } : {};
        });
        const url = redirector.redirect('/f', (_, count) => `${target}?sig=secret${count}`);

        const result = await daemon.fetch(url, wish);
        assertDelivered(result, file);
        assert.equal(mirror.bytesSent, file.length);
        assert.doesNotMatch(
          JSON.stringify([result.sources, result.warnings, daemon.log, await daemon.lookup(url)]),
          /secret/,
        );
      });

      for (const framing of ['length', 'chunked'] as const) {
        it(`resumes a body that ends early (${framing})`, async () => {
          const [daemon, origin] = await startScene();
          const url = origin.serve('/f', file, { framing, cutAfter: 5 * MiB });

          assertDelivered(await daemon.fetch(url, wish), file);
          assert.equal(origin.bytesSent, file.length);
        });

        it(`keeps what it had yet to write when the connection closed (${framing})`, async () => {
          const [daemon, origin] = await startScene();
          const url = origin.serve('/f', file, (_, count) => ({
            framing,
            cutAfter: (240 + 8 * count) * KiB,
          }));
          // The limit keeps the reader behind the network, as a busy disk does.
          const network = { limitRate: { bytesPerSecond: 16 * MiB, group: 'run' } };

          assertDelivered(await daemon.fetch(url, { ...wish, network }), file);
          assert.equal(origin.bytesSent, file.length);
        });
      }

      it('keeps its bytes when a web page answers a Range', async () => {
        const [daemon, origin] = await startScene();
        const page = Buffer.from('<html>Are you a robot?</html>');
        const url = origin.handle('/f.iso', (request, response, count) =>
          count === 2
            ? sendFile(request, response, page, {
                ranges: 'ignore',
                headers: { 'Content-Type': 'text/html' },
              })
            : sendFile(request, response, file, { cutAfter: 5 * MiB }),
        );

        assertDelivered(await daemon.fetch(url, wish), file);
        assert.equal(origin.bytesSent, file.length + page.length);
      });
    });
  }

  it('resumes with Range and If-Range, also after a reset', async () => {
    const [daemon, origin] = await startScene();
    const url = origin.serve('/f', file, { etag: '"1"', cutAfter: 2 * MiB, resets: true });

    assertDelivered(await daemon.fetch(url), file);
    assert.match(origin.requests[1].headers.range ?? '', /^bytes=[1-9]\d*-$/);
    assert.equal(origin.requests[1].headers['if-range'], '"1"');
  });

  for (const ignoresConditions of [false, true]) {
    const swapping = (origin) =>
      origin.handle('/f', (request, response, count) =>
        sendFile(
          request,
          response,
          count === 1 ? file : other,
          count === 1 ? { cutAfter: 4 * MiB } : { ignoresConditions },
        ),
      );
    const server = ignoresConditions ? 'ignores If-Range' : 'honours If-Range';

    it(`starts again when the file changes at a server that ${server}`, async () => {
      const [daemon, origin] = await startScene();
      assertDelivered(await daemon.fetch(swapping(origin)), other);
      assert.equal((await daemon.stats()).heldBytes, other.length);
    });

    it(`breaks a stream that was fed the old version by a server that ${server}`, async () => {
      const [daemon, origin] = await startScene();
      const { bytes, error } = await daemon.fetch(swapping(origin), { deliver: 'stream' });
      assert.equal(error?.code, 'changed');
      assert.ok(bytes.equals(file.subarray(0, bytes.length)));
    });
  }

  it('starts again when the file changes together with its Digest', async () => {
    const [daemon, origin] = await startScene();
    const url = origin.handle('/f', (request, response, count) => {
      const content = count === 1 ? file : other;
      return sendFile(request, response, content, {
        headers: { Digest: digestHeader(content) },
        cutAfter: count === 1 ? MiB : undefined,
      });
    });

    assertDelivered(await daemon.fetch(url), other);
  });

  it('joins nothing without a validator or a digest', async () => {
    const [daemon, origin] = await startScene();
    const url = origin.handle('/f', (request, response, count) =>
      sendFile(request, response, count === 1 ? file : other, {
        etag: 'W/"same"',
        cutAfter: count === 1 ? MiB : undefined,
      }),
    );

    assertDelivered(await daemon.fetch(url), other);
    assert.equal(origin.requests[1].headers.range, undefined);
  });

  it('gives up on a server that never gets further', async () => {
    const [daemon, origin] = await startScene();
    const url = origin.serve('/f', file, { ranges: 'ignore', cutAfter: MiB });

    const { error } = await daemon.fetch(url, { network: { retries: 2 } });
    assert.equal(error?.code, 'network');
    assertAtMost(origin.requests.length, 4);
    assert.equal((await daemon.lookup(url)).heldBytes, MiB);
  });

  it('resumes a close-delimited body that fails its digest, and flags one that has none', async () => {
    const [daemon, origin] = await startScene();
    assertDelivered(
      await daemon.fetch(origin.serve('/f', file, { framing: 'close', cutAfter: 5 * MiB }), {
        checksum,
      }),
      file,
    );
    assert.equal(origin.bytesSent, file.length);

    const { verified, warnings } = await daemon.fetch(
      origin.serve('/g', other, { framing: 'close' }),
    );
    assert.equal(verified, false);
    assert.match(String(warnings), /neither a length nor a digest/);
  });
});
