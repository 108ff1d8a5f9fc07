/** What a host lookup costs as the number of patterns grows. Run with `npx tsx bench/trie.ts`. */
import assert from 'node:assert/strict';
import { cpus } from 'node:os';
import { HostMatcher } from '../src/nginx/names/matcher.js';
import { naiveMatch } from '../test/support/naive-matcher.js';

const SIZES = [100, 100_000];
const HOSTS = 100_000;
/** The naive matcher is too slow to be given every host. */
const NAIVE_COMPARISONS = 10_000_000;
const ROUNDS = 7;

const KINDS = [
  { pattern: 'www.@.org', host: 'www.@.org' },
  { pattern: '*.@.org', host: 'dl.eu.@.org' },
  { pattern: '.@.net', host: '@.net' },
  { pattern: 'mirror.@.*', host: 'mirror.@.example' },
];

/** Of one length whatever the index, so that hashing a name costs the same at every size. */
function fill(form: string, index: number): string {
  return form.replace('@', `site${String(index).padStart(6, '0')}`);
}

/** Spread over the whole table, so that the processor's cache does not flatter it. A fifth miss. */
function hostsFor(size: number): string[] {
  return Array.from({ length: HOSTS }, (_, count) => {
    const index = (count * 7919) % size;
    return fill(count % 5 === 4 ? 'absent.@.org' : KINDS[index % KINDS.length].host, index);
  });
}

/** The median round, in nanoseconds a lookup. */
function measure(hosts: string[], lookUp: (host: string) => unknown): number {
  const rounds = Array.from({ length: ROUNDS }, () => {
    // As from a socket: V8 remembers the hash and the split of a string that it has seen.
    const fresh = hosts.map((host) => Buffer.from(host).toString());
    const start = performance.now();
    const found = fresh.filter(lookUp).length;
    const elapsed = performance.now() - start;
    assert.ok(found >= hosts.length * 0.8);
    return (elapsed * 1e6) / hosts.length;
  });
  return rounds.sort((one, other) => one - other)[Math.floor(ROUNDS / 2)];
}

const results = SIZES.map((size) => {
  const patterns = Array.from({ length: size }, (_, index) =>
    fill(KINDS[index % KINDS.length].pattern, index),
  );
  const start = performance.now();
  const matcher = new HostMatcher(patterns.map((pattern) => ({ pattern })));
  const buildMs = performance.now() - start;
  const hosts = hostsFor(size);
  const few = hosts.slice(0, NAIVE_COMPARISONS / size);
  for (const host of few)
    assert.equal(matcher.match(host)?.name.pattern, naiveMatch(patterns, host));
  const trie = measure(hosts, (host) => matcher.match(host));
  const naive = measure(few, (host) => naiveMatch(patterns, host));
  return { size, buildMs, trie, naive };
});

console.log(`${cpus()[0].model}, Node ${process.versions.node}`);
console.table(
  results.map(({ size, buildMs, trie, naive }) => ({
    patterns: size,
    'build, ms': Math.round(buildMs),
    'trie, ns': Math.round(trie),
    'naive, ns': Math.round(naive),
    'naive / trie': Math.round(naive / trie),
  })),
);
const [small, large] = results;
const growth = (key: 'trie' | 'naive') => (large[key] / small[key]).toFixed(1);
console.log(
  `${large.size / small.size}x the patterns: trie ${growth('trie')}x, naive ${growth('naive')}x`,
);
