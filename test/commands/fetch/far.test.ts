import assert from 'node:assert/strict';
import { readdir, writeFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { assertAtMost } from '../../support/assertions.js';
import { KiB, seededBytes } from '../../support/bytes.js';
import { useSandbox } from '../../support/cli.js';
import { startHttp2Server, type Handler } from '../../support/http2-server.js';
import { CA_FILE } from '../../support/mirror.js';

describe('the number of files at once, from a far server', () => {
  const sandbox = useSandbox({ hostsDaemon: true });
  const small: Handler = ({ url }, response) => sleep(300).then(() => response.end(url));

  async function peakOf(command: string[], count: number, handler = small): Promise<number> {
    const { origin, seen } = await startHttp2Server(handler);
    const urls = Array.from({ length: count }, (_, n) => `${origin}/${n}\n`);
    await writeFile(sandbox().path('list'), urls.join(''));
    const { code, stderr } = await sandbox().run([...command, '-i', 'list', '--cacert', CA_FILE]);
    assert.equal(code, 0, stderr);
    return seen.peak;
  }

  it('grows for small files over HTTP/2', async () => {
    assert.ok((await peakOf(['fetch', '-d', 'out'], 200)) > 32);
    assert.equal((await readdir(sandbox().path('out'))).length, 200);
  });

  it('grows to no more than 32 over HTTP/1.1', async () => {
    const peak = await peakOf(['prefetch', '--http1.1'], 120);
    assert.ok(peak > 8);
    assertAtMost(peak, 32);
  });

  it('is what -j says', async () => {
    assert.equal(await peakOf(['prefetch', '-j', '5'], 12), 5);
  });

  it('stays at eight for files that take many round trips', async () => {
    const part = seededBytes(100 * KiB);
    const slow: Handler = async (_, response) => {
      await sleep(10);
      response.write(part);
      await sleep(1200);
      response.end(part);
    };
    assert.equal(await peakOf(['prefetch'], 20, slow), 8);
  });
});
