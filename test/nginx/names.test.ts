import assert from 'node:assert/strict';
import fc from 'fast-check';
import { parseHost } from '../../src/nginx/host.js';
import { HostMatcher, type Step } from '../../src/nginx/names/matcher.js';
import { naiveMatch } from '../support/naive-matcher.js';
import { readVectors } from './vectors.js';

function matcherOf(patterns: string[]) {
  return new HostMatcher(patterns.map((pattern, index) => ({ pattern, index })));
}

describe('the host matcher', () => {
  const refused = readVectors('server-names-refused.json');

  it('picks the server that nginx picked, in every recording', () => {
    for (const { name, patterns, cases } of readVectors('server-names.json')) {
      const matcher = matcherOf(patterns);
      assert.deepEqual(matcher.warnings, []);
      for (const { host, match } of cases) {
        const found = matcher.match(parseHost(host).name)?.name.pattern ?? null;
        assert.equal(found, match, `${name}: ${host}`);
      }
    }
  });

  it('refuses the patterns and hosts that nginx refuses', () => {
    for (const { pattern } of refused.invalid) {
      assert.throws(() => matcherOf([pattern]), { code: 'bad-input' }, pattern);
    }
    for (const { host } of refused.badHosts) {
      assert.throws(() => parseHost(host), { code: 'bad-url' }, host);
    }
  });

  it('warns of conflicts and oddities as nginx does, and then matches as it does', () => {
    for (const vector of [
      ...refused.conflicts,
      ...refused.notConflicts,
      ...refused.acceptedOddities,
    ]) {
      const matcher = matcherOf(vector.patterns ?? [vector.pattern]);
      assert.deepEqual(
        matcher.warnings.map((warning) => `[warn] ${warning.toLowerCase().split(':')[0]}`),
        vector.serverName.messages,
      );
      for (const { host, match, index = match === null ? null : 0 } of vector.cases) {
        assert.equal(matcher.match(host)?.name.index ?? null, index);
      }
    }
  });

  it('agrees with a naive matcher on random patterns and hosts', () => {
    const label = fc.constantFrom('a', 'b', 'ab', '__proto__');
    const host = fc.array(label, { minLength: 1, maxLength: 4 }).map((labels) => labels.join('.'));
    const form = fc.constantFrom('@', '*.@', '.@', '@.*', '~^@', '~@$');
    const pattern = fc.tuple(form, host).map(([shape, name]) => shape.replace('@', name));
    const patterns = fc.array(pattern, { maxLength: 40, size: 'max' });
    const agrees = fc.property(patterns, fc.array(host, { minLength: 10 }), (written, hosts) => {
      const matcher = matcherOf(written);
      const accepted = matcher.accepted.map((name) => name.pattern);
      for (const each of hosts) {
        assert.equal(matcher.match(each)?.name.pattern, naiveMatch(accepted, each));
      }
    });
    fc.assert(agrees, { numRuns: 500 });
  });

  it('probes once a label, however many patterns there are', () => {
    const matcher = matcherOf(Array.from({ length: 5000 }, (_, n) => `*.site${n}.example.org`));
    const steps: Step[] = [];
    assert.equal(matcher.match('www.site4321.example.org', steps)?.name.index, 4321);
    assert.deepEqual(
      steps.map(({ probe, outcome }) => `${probe} ${outcome}`),
      ['www.site4321.example.org absent', 'org passed', 'example passed', 'site4321 candidate'],
    );
  });
});
