import assert from 'node:assert/strict';
import { MiB, seededBytes } from '../support/bytes.js';
import { startMirror } from '../support/mirror.js';
import { startProxy } from '../support/proxy.js';
import { startSquid, startTrafficServer } from './support/parents.js';

const file = seededBytes(MiB);
const fresh = { headers: { 'Cache-Control': 'max-age=600' } };

for (const [name, start] of Object.entries({
  Squid: startSquid,
  'Traffic Server': startTrafficServer,
})) {
  describe(`${name} as a parent`, () => {
    it('carries files and ranges, saves a second semel the download, and is skipped when dead', async () => {
      const [parent, mirror] = [await start(), await startMirror()];
      const child = () => startProxy(`[[rule]]\nparents = ["${parent.url}", "direct"]`);
      const [one, two, three] = [await child(), await child(), await child()];
      const url = mirror.serve('/f', file, fresh);

      assert.ok((await one.get(url)).bytes.equals(file));
      assert.match(mirror.requests[0].headers.via ?? '', /semel-\w+, .*(squid|traffic)/i);
      assert.ok((await two.daemon.fetch(url)).bytes.equals(file));
      assert.deepEqual((await three.range(url, '500-599')).bytes, file.subarray(500, 600));
      assert.ok((await three.get(url)).bytes.equals(file));
      assert.equal(mirror.bytesSent, file.length);

      const cold = mirror.serve('/cold', file, fresh);
      assert.deepEqual((await one.range(cold, '-100')).bytes, file.subarray(-100));

      await parent.stop();
      assert.ok((await one.get(mirror.serve('/later', file, fresh))).bytes.equals(file));
      assert.doesNotMatch(mirror.requestsFor('/later')[0].headers.via ?? '', /,/);
    });
  });
}
