import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { assertDelivered } from '../../support/assertions.js';
import { KiB, seededBytes, sha256 } from '../../support/bytes.js';
import { gate, startMirror } from '../../support/mirror.js';
import { sendFile } from '../../support/mirror-file.js';
import { startProxy } from '../../support/proxy.js';
import { startScene } from '../../support/scene.js';

const file = seededBytes(400 * KiB);
const half = file.length / 2;

describe('a second request for a URL', () => {
  it('joins a transfer that is under way, though the response has no lifetime', async () => {
    const [daemon, origin] = await startScene();
    const [begun, until] = [gate(), gate()];
    const url = origin.serve('/f', file, { stall: { after: half, until } });
    const first = daemon.fetch(url, { deliver: 'stream', onData: begun.open });
    await begun;

    assertDelivered(await daemon.fetch(url, { deliver: 'stream', onData: until.open }), file);
    assertDelivered(await first, file);
    assert.equal(origin.requests.length, 1);
  });

  it('keeps the bytes of a transfer whose only reader has just left', async () => {
    const [daemon, origin] = await startScene();
    const [interruption, again] = [new AbortController(), gate()];
    const url = origin.serve('/f', file, ({ headers }) =>
      headers.range ? {} : { stall: { after: half, until: again } },
    );
    let received = 0;
    const onData = ({ length }: Buffer) => (received += length) === half && interruption.abort();
    await assert.rejects(
      daemon.fetch(url, { deliver: 'stream', signal: interruption.signal, onData }),
    );

    assertDelivered(await daemon.fetch(url, { deliver: 'stream', onData: again.open }), file);
    assert.equal(origin.bytesSent, file.length);
  });

  it('waits for one answer that cannot be shared, and not for the next', async () => {
    const [proxy, origin] = await Promise.all([startProxy(), startMirror()]);
    const headers = { 'Cache-Control': 'no-store' };
    // The first answer is slow, so that the others queue. Theirs come only once both have asked.
    const url = origin.serve('/f', file, (_, count) => ({
      headers,
      gate: count === 1 ? sleep(100) : origin.asked(3),
    }));

    const answers = await Promise.all([proxy.get(url), proxy.get(url), proxy.get(url)]);
    for (const got of answers) assertDelivered(got, file);
    assert.equal(origin.requests.length, 3);
  });
});

describe('a first mirror that is slow to answer', () => {
  it('is not waited for under a digest', async () => {
    const [daemon, slow, fast] = await startScene();
    let isStillAsked = false;
    const url = slow.handle('/f', (_, response) => {
      isStillAsked = true;
      response.once('close', () => (isStillAsked = false));
    });
    const overlaps: boolean[] = [];
    const second = fast.handle('/f', (request, response) => {
      overlaps.push(isStillAsked);
      return sendFile(request, response, file, {});
    });

    assertDelivered(
      await daemon.fetch(url, { checksum: sha256(file), userMirrors: [second] }),
      file,
    );
    assert.equal(overlaps[0], true);
  });

  it('is the only one to be asked without a digest', async () => {
    const [daemon, slow, fast] = await startScene();
    const url = slow.serve('/f', file, () => ({ gate: sleep(100) }));

    assertDelivered(await daemon.fetch(url, { userMirrors: [fast.serve('/f', file)] }), file);
    assert.deepEqual([slow.requests.length, fast.requests.length], [1, 0]);
  });
});
