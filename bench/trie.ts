/** What a host lookup costs as the number of patterns grows. */
import assert from 'node:assert/strict';
import { HostMatcher } from '../src/nginx/names/matcher.js';
import { naiveMatch } from '../test/support/naive-matcher.js';
import { median, type Figure } from './support/measure.js';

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
  return median(rounds);
}

function costsAt(size: number) {
  const patterns = Array.from({ length: size }, (_, index) =>
    fill(KINDS[index % KINDS.length].pattern, index),
  );
  const matcher = new HostMatcher(patterns.map((pattern) => ({ pattern })));
  const hosts = hostsFor(size);
  const few = hosts.slice(0, NAIVE_COMPARISONS / size);
  for (const host of few)
    assert.equal(matcher.match(host)?.name.pattern, naiveMatch(patterns, host));
  const trie = measure(hosts, (host) => matcher.match(host));
  const naive = measure(few, (host) => naiveMatch(patterns, host));
  return { trie, naive };
}

export async function trie(): Promise<Figure[]> {
  const [small, large] = [costsAt(100), costsAt(100_000)];
  const job = { job: 'host match at 100,000 patterns', unit: 'µs', semel: large.trie / 1000 };
  return [
    { ...job, peer: 'at 100', theirs: small.trie / 1000 },
    { ...job, peer: 'trying each pattern', theirs: large.naive / 1000 },
  ];
}
