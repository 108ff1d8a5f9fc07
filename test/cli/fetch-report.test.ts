import assert from 'node:assert/strict';
import { resultLine } from '../../src/cli/fetch/result-line.js';
import { commandWithoutFiles, Failures } from '../../src/cli/fetch/retry.js';
import { textOnly } from '../../src/cli/output.js';
import { wrap } from '../../src/cli/terminal.js';
import type { FileResult } from '../../src/protocol/fetch.js';
import { blankResult } from '../../src/protocol/files.js';

const URL = 'https://example.org/disk.iso';
const downloaded: FileResult = {
  ...blankResult({ name: 'disk.iso', size: 2 ** 30 }),
  ...{ status: 'downloaded', reason: 'not in the cache', verified: true, networkBytes: 2 ** 30 },
  sources: [{ url: URL, bytes: 2 ** 30 }],
};

describe('what fetch says', () => {
  it('is one line for a file, with as much as fits', () => {
    assert.equal(
      resultLine(downloaded, 32_000, Infinity).outcome,
      'downloaded 1.0 GiB from example.org in 32s (32.0 MiB/s), verified',
    );
    const hit = { ...downloaded, status: 'hit', reason: 'still fresh', networkBytes: 0 } as const;
    assert.equal(
      resultLine(hit, 1, 75).outcome,
      'already cached, 1.0 GiB, verified (hit: still fresh)',
    );
    for (const result of [downloaded, hit, { ...downloaded, name: 'n'.repeat(200) }]) {
      for (let width = 45; width < 100; width += 1) {
        const { name, outcome } = resultLine(result, 32_000, width);
        assert.ok(name.length + outcome.length <= width && outcome.includes('verified'), outcome);
      }
    }
  });

  it('ends a batch with a command that retries its failures', () => {
    const tokens = [
      { type: 'flag', flag: 'input-file', input: 'list' },
      { type: 'flag', flag: 'dir', input: 'my files' },
      { type: 'flag', flag: 'quiet', input: '-qd' },
    ] as const;
    const failures = new Failures(commandWithoutFiles([...tokens], { quiet: { type: 'boolean' } }));
    failures.add({ spec: { url: URL } }, 'network');
    assert.equal(failures.lines()[1], `  semel fetch --dir 'my files' --quiet ${URL}`);
  });

  it('shows no secret in doing so', () => {
    assert.equal(
      commandWithoutFiles([{ type: 'flag', flag: 'user', input: 'a:b' }], {}),
      undefined,
    );
    const failures = new Failures('semel fetch');
    failures.add({ spec: { url: `${URL}?token=secret` } }, 'network');
    assert.match(failures.lines().join('\n'), /The same command.*\n {2}\S+token=\*\*\*$/);
  });

  it('says which line of a list failed, if the URL as shown cannot', () => {
    const failures = new Failures('semel fetch');
    failures.add({ spec: { url: `${URL}?id=7` }, listedAt: 'urls.txt, line 7' }, 'http-status');
    assert.equal(failures.lines()[1], `  ${URL}?id=***  # urls.txt, line 7`);
  });

  it("offers no command that would replace another URL's file", () => {
    const failures = new Failures('semel fetch');
    failures.add({ spec: { url: URL } }, 'file-exists');
    assert.equal(failures.lines()[1], `  ${URL}`);
  });

  it('breaks between words, and keeps a long URL whole', () => {
    assert.deepEqual(wrap(`cannot get ${URL} at all`, 12), ['cannot get', URL, 'at all']);
  });

  it('sends a terminal text, but nothing binary', async () => {
    const written: string[] = [];
    const done = () => Promise.resolve();
    const write = async (bytes: Buffer) => void written.push(bytes.toString());
    const sink = textOnly({ write, commit: done, close: done });
    await sink.write(Buffer.from('é\t\r\n'));
    for (const text of ['a\0', '\x1b[2J'])
      await assert.rejects(sink.write(Buffer.from(text)), /not text/);
    assert.deepEqual(written, ['é\t\r\n']);
  });
});
