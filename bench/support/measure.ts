import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import type { Outcome } from '../../test/support/cli.js';

/** One line of the report: semel's figure, a peer's, and the ratio of the two. */
export interface Figure {
  job: string;
  unit: string;
  semel: number;
  peer: string;
  theirs: number;
  atMost?: number;
  atLeast?: number;
}

export type Benchmark = () => Promise<Figure[]>;

export const RUNS = Number(process.env.SEMEL_BENCH_RUNS ?? 5);

export function median(samples: number[]): number {
  return samples.toSorted((a, b) => a - b)[Math.floor(samples.length / 2)];
}

/** The contestants take turns, so that a drift in the machine's speed falls on all alike. Returns medians. */
export async function inTurn<Name extends string>(
  contestants: Record<Name, () => Promise<number>>,
  runs = RUNS,
): Promise<Record<Name, number>> {
  const entries = Object.entries<() => Promise<number>>(contestants).map(([name, run]) => ({
    name,
    run,
    samples: [] as number[],
  }));
  for (let round = 0; round < runs; round++) {
    for (const { run, samples } of entries) samples.push(await run());
  }
  return Object.fromEntries(entries.map(({ name, samples }) => [name, median(samples)])) as Record<
    Name,
    number
  >;
}

/** Seconds from start to exit of a command that must succeed. */
export async function timed(command: () => Promise<Outcome>): Promise<number> {
  const began = performance.now();
  const { code, stderr } = await command();
  const seconds = (performance.now() - began) / 1000;
  assert.equal(code, 0, stderr);
  return seconds;
}

/** In MB. `VmHWM` is the peak. */
export function memoryOf(pid: number, field: 'VmRSS' | 'VmHWM'): number {
  const kibibytes = new RegExp(`${field}:\\s*(\\d+)`).exec(
    readFileSync(`/proc/${pid}/status`, 'utf8'),
  )?.[1];
  return (Number(kibibytes) * 1024) / 1e6;
}
