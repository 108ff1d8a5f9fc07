import assert from 'node:assert/strict';
import { HostMatcher } from '../../src/nginx/names/matcher.js';
import { PCRE_CASES } from './pcre-cases.js';

const matcherOf = (pattern: string) => new HostMatcher([{ pattern }]);

describe('host regexes', () => {
  for (const [pattern, matching, other] of PCRE_CASES) {
    it(`reads ${pattern} as PCRE does`, () => {
      assert.ok(matcherOf(pattern).match(matching));
      assert.equal(matcherOf(pattern).match(other), undefined);
    });
  }

  it('numbers and names captures as written, also after an atomic group', () => {
    const { captures } = matcherOf('~^w++\\.(?P<Site>\\w+)\\.(org|net)$').match('www.a.org') ?? {};
    assert.deepEqual(Object.fromEntries(captures ?? []), { 1: 'a', site: 'a', 2: 'org' });
  });

  it('refuses by name what it cannot translate', () => {
    for (const syntax of ['(?R', '(?|', '(?(', '(?x', '(?-', '(*F', '\\p', '\\K', '\\h']) {
      assert.throws(
        () => matcherOf(`~a${syntax})`),
        (error: Error) => error.message.includes(`does not support ${syntax}`),
      );
    }
    for (const pattern of ['~[[:nope:]]', '~[a', '~[]', '~a)', '~\\2', '~a\\', '~++']) {
      assert.throws(() => matcherOf(pattern), { code: 'bad-input' }, pattern);
    }
  });
});
