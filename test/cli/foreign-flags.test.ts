import assert from 'node:assert/strict';
import { adviceOn, curlOutputAdvice, refuseMisreadFlags } from '../../src/cli/foreign-flags.js';
import { nearName } from '../../src/formats/nearest-name.js';

const isOwn = (letter: string) => 'Loq'.includes(letter);

describe('the flags of other downloaders', () => {
  it("get semel's spelling, letter by letter in a cluster", () => {
    const cases: [string, RegExp][] = [
      ['-fsSL', /^Leave out -f and -S\. For curl's -s write -q[^:]*$/],
      ['-fL', /^-f: An HTTP error always fails: leave it out\.$/],
      ['-O-', /-o -/],
      ['-nc', /^-nc: /],
      ['--max-connection-per-server=4', /^--max-connection-per-server: Write -x N/],
      ['--no-check-certificate', /-k/],
      ['--unheard-of', /^$/],
    ];
    for (const [flag, said] of cases) assert.match(adviceOn([flag], isOwn).join(' '), said);
  });

  it("bring a word on curl's standard output, unless a file is named", () => {
    assert.match(curlOutputAdvice(['-fsSL'], ['-fsSL', 'URL']).join(), /-o -/);
    assert.deepEqual(curlOutputAdvice(['-fsSLO'], ['-fsSLO', 'URL']), []);
  });

  it('are refused where they would mean something else', () => {
    for (const line of ['-k1M', '-k 1M', '-x proxy.example.org:3128', '--continue=true', '-4']) {
      assert.throws(() => refuseMisreadFlags(line.split(' ')), { code: 'usage' }, line);
    }
    for (const line of ['-k https://example.org', '-x4 https://example.org', '-- -4']) {
      assert.doesNotThrow(() => refuseMisreadFlags(line.split(' ')), line);
    }
  });

  it('get a suggestion only when one is near', () => {
    const names = ['retries', 'checksum', 'dry-run', 'dir'];
    const typed = ['retrys', 'check', 'dryrun', 'cookies', 'tar'];
    assert.deepEqual(
      typed.map((one) => nearName(one, names)),
      ['retries', 'checksum', 'dry-run', undefined, undefined],
    );
  });
});
