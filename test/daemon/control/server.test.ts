import assert from 'node:assert/strict';
import { once } from 'node:events';
import * as v from 'valibot';
import { eventRoute, jsonRoute, type Route } from '../../../src/daemon/control/route.js';
import { SemelError } from '../../../src/errors.js';
import { serveRoutes, type ServedRoutes } from '../../support/control.js';

describe('the control server', () => {
  const echo = jsonRoute('/echo', v.object({ text: v.string() }), (body) => body);
  let served: ServedRoutes;
  const serve = async (route: Route) => (served = await serveRoutes([route]));
  afterEach(() => served.close());

  it('refuses a body of the wrong shape, naming the field', async () => {
    await serve(echo);
    assert.deepEqual(await served.call('/echo', { text: 'a' }), { text: 'a' });
    await assert.rejects(served.call('/echo', { text: 1 }), { code: 'usage', message: /text: / });
    await assert.rejects(served.call('/other', {}), { message: /does not know POST \/other/ });
  });

  it('refuses a body past the limit', async () => {
    await serve(echo);
    await assert.rejects(served.call('/echo', { text: 'a'.repeat(2 ** 25) }), /is over \d+ bytes/);
  });

  it('sends raw bytes between events, and a thrown error as the last event', async () => {
    const error = new SemelError('network', 'cut', { hint: 'Retry.' });
    await serve(
      eventRoute('/events', v.object({}), async (_, events) => {
        await events.sendData(Buffer.from('{"type":"done"}\n'));
        throw error;
      }),
    );
    const received = [];
    for await (const event of served.events('/events', {})) received.push(event);
    assert.deepEqual(received, [
      { type: 'data', bytes: Buffer.from('{"type":"done"}\n') },
      { type: 'error', error: error.toJSON() },
    ]);
  });

  it("writes at the client's pace, and stops when it hangs up", async () => {
    let sent = 0;
    let hungUp: Promise<unknown> | undefined;
    await serve(
      eventRoute('/endless', v.object({}), async (_, events, signal) => {
        hungUp = once(signal, 'abort');
        for (; sent < 1000; sent += 1) await events.sendData(Buffer.alloc(2 ** 20));
      }),
    );
    const events = served.events('/endless', {});
    await events.next();
    await events.return(undefined);
    await hungUp;
    assert.ok(sent < 10, `${sent} MiB were sent to a client that read none`);
  });
});
