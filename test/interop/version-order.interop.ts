import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { compareDebian, comparePacman, compareRpm } from '../../src/formats/repository/versions.js';

type Pair = [string, string];

/** Pairs that begin alike, since the first difference decides. */
function pairsOf(signs: string, count: number): Pair[] {
  const pieces = ['0', '00', '1', '2', '10', '99999999999999999999', 'a', 'Z', 'rc', ...signs];
  const text = (minLength = 0) =>
    fc.array(fc.constantFrom(...pieces), { minLength, maxLength: 3 }).map((all) => all.join(''));
  const epoch = fc.constantFrom('', '', '', '', '', '0:', '1:', '10:');
  const rest = fc.tuple(epoch, text(), text(1));
  return fc
    .sample(fc.tuple(text(), rest, rest), { seed: 1, numRuns: count })
    .map(([start, ...both]): Pair => {
      const [one, other] = both.map(
        ([first, end, release]) => `${first}1${start}${end}-${release}`,
      );
      return [one, other];
    });
}

/** The script reads a pair on each line, and prints -1, 0 or 1. */
function assertSameOrder(compare: (...pair: Pair) => number, pairs: Pair[], script: string): void {
  const input = pairs.map((pair) => `${pair.join(' ')}\n`).join('');
  const theirs = String(execFileSync('bash', ['-c', script], { input }))
    .trim()
    .split('\n');
  assert.equal(theirs.length, pairs.length);
  assert.equal(new Set(theirs).size, 3);
  assert.deepEqual(
    pairs.filter((pair, at) => Math.sign(compare(...pair)) !== Number(theirs[at])),
    [],
  );
}

describe('the order of versions', () => {
  it("is dpkg's", () => {
    const pairs = pairsOf('.+~', 1500);
    const withoutRevision = pairs
      .slice(0, 300)
      .map(([one, other]): Pair => [one.replace(/-.*/, ''), other]);
    assertSameOrder(
      compareDebian,
      [...pairs, ...withoutRevision, ['1-2-3', '1-10'], ['1', '1-0']],
      `while read -r a b; do
        if dpkg --compare-versions "$a" lt "$b"; then echo -1
        elif dpkg --compare-versions "$a" eq "$b"; then echo 0
        else echo 1; fi
      done`,
    );
  });

  it("is rpm's", () => {
    assertSameOrder(
      compareRpm,
      pairsOf('._+~^', 20_000),
      `rpm --eval '%{lua: for line in io.lines() do
        local a, b = line:match("(%S+) (%S+)")
        print((rpm.ver(a) < rpm.ver(b) and -1 or rpm.ver(b) < rpm.ver(a) and 1 or 0) .. string.char(10))
      end}'`,
    );
  });

  it("is pacman's", () => {
    assertSameOrder(
      comparePacman,
      [...pairsOf('._+~', 2000), ['1.0', '1.0-2']],
      'xargs -n2 vercmp',
    );
  });
});
