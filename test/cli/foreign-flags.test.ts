import assert from 'node:assert/strict';
import { adviceOn, inOwnSpelling } from '../../src/cli/foreign-flags.js';
import Fetch from '../../src/commands/fetch.js';
import { nearName } from '../../src/formats/nearest-name.js';

const isOwn = (letter: string) => 'Loq'.includes(letter);
const spelled = (line: string) => inOwnSpelling(line.split(' '), Fetch.flags).join(' ');

describe('the flags of other downloaders', () => {
  it("get semel's spelling, letter by letter in a cluster", () => {
    const cases: [string, RegExp][] = [
      ['-zL', /^-z: A file that has not changed.*: leave it out\.$/],
      ['-fL', /^-f: semel does that anyway/],
      ['-nc', /^-nc: /],
      ['--max-connection-per-server=4', /^--max-connection-per-server: Write -x N/],
      ['--no-check-certificate', /-k/],
      ['--unheard-of', /^$/],
    ];
    for (const [flag, said] of cases) assert.match(adviceOn([flag], isOwn).join(' '), said);
  });

  it('are accepted where they ask for what semel does anyway', () => {
    const cases: [string, string][] = [
      ['-fsSLO https://a.example', '-q -L https://a.example'],
      ['-fsSLo -f URL', '-q -L -o -f URL'],
      ['-sSo- URL', '-q -o- URL'],
      ['-OJR https://a.example', '-R https://a.example'],
      ['-N --content-disposition -cq URL', '-c -q URL'],
      ['--silent --fail URL --dir=d -A -s', '-q URL --dir=d -A -s'],
      ['-O https://a.example -- -f', 'https://a.example -- -f'],
      ['-Ofile.txt URL', '-Ofile.txt URL'],
      ['--location --fail --location https://a.example --location', 'https://a.example'],
      ['--location de URL -A --location', '--location de URL -A --location'],
      ['-k https://a.example -x4 -- -4', '-k https://a.example -x4 -- -4'],
    ];
    for (const [typed, own] of cases) assert.equal(spelled(typed), own);
  });

  it('are refused where they would mean something else', () => {
    const aria2 = ['-k1M', '-k 1M', '--continue=true', '-s 4 -d d', '-s16 -d d'];
    const curl = ['-x proxy.example.org:3128', '-4', '-fsSL URL', '-fL URL', '--silent URL'];
    for (const line of [...aria2, ...curl, '-O file URL', '-qO- URL', '-O - URL']) {
      assert.throws(() => spelled(line), { code: 'usage' }, line);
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
