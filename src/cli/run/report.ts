import { counted, formatSize } from '../../formats/units.js';
import type { RunBytes, RunReport } from '../../protocol/run.js';
import { describeTraffic } from '../progress-text.js';

const NONE: RunBytes = { networkBytes: 0, sharedBytes: 0, savedBytes: 0, tunnelledBytes: 0 };

/** Adds up a run's requests. */
export class RunTotals {
  #requests = 0;
  readonly #byHost = new Map<string, RunBytes>();

  add(host: string, bytes: RunBytes): void {
    this.#requests++;
    this.#byHost.set(host, sum(this.#byHost.get(host) ?? NONE, bytes));
  }

  /** The costliest host comes first. */
  get report(): RunReport {
    const hosts = Array.from(this.#byHost, ([host, bytes]) => ({ host, ...bytes }));
    hosts.sort((one, other) => other.networkBytes - one.networkBytes);
    return { requests: this.#requests, ...hosts.reduce(sum, NONE), hosts };
  }
}

export function summaryOf(report: RunReport): string {
  const { requests, networkBytes, sharedBytes, savedBytes, tunnelledBytes } = report;
  const tunnelled = tunnelledBytes > 0 ? `, ${formatSize(tunnelledBytes)} tunnelled` : '';
  return `semel: ${counted(requests, 'request')}, ${describeTraffic(networkBytes, sharedBytes)}, ${formatSize(savedBytes)} saved${tunnelled}`;
}

function sum(one: RunBytes, other: RunBytes): RunBytes {
  return {
    networkBytes: one.networkBytes + other.networkBytes,
    sharedBytes: one.sharedBytes + other.sharedBytes,
    savedBytes: one.savedBytes + other.savedBytes,
    tunnelledBytes: one.tunnelledBytes + other.tunnelledBytes,
  };
}
