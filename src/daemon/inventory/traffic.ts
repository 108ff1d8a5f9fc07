import type { HostTraffic, Period, TrafficReport } from '../../protocol/dashboard.js';
import type { HostAmounts } from '../store/index/history.js';
import { intervalsOf } from '../store/index/periods.js';
import type { Store } from '../store/store.js';
import { adviceFor, type Setup } from './advice.js';

const MAX_HOSTS = 10;
const KINDS = ['savedBytes', 'networkBytes', 'sharedBytes', 'tunnelledBytes'] as const;

export function reportTraffic(store: Store, setup: Setup, period: Period): TrafficReport {
  const { history } = store;
  history.flush();
  const { step, count, first, cutoff } = intervalsOf(period, store.now());
  const intervals = Array.from({ length: count }, (_, index) => ({
    start: first + index * step,
    savedBytes: 0,
    networkBytes: 0,
    sharedBytes: 0,
    tunnelledBytes: 0,
  }));
  for (const row of history.byInterval(period, cutoff)) {
    const interval = intervals[Math.round((row.start - first) / step)];
    if (interval) for (const kind of KINDS) interval[kind] += row[kind];
  }

  const rows = history.byHost(period, cutoff, MAX_HOSTS);
  const hosts = [...new Set(rows.map(({ host }) => host))]
    .map((host) => describeHost(host, rows, setup))
    .filter(({ missedBytes }) => missedBytes > 0)
    .sort((a, b) => b.missedBytes - a.missedBytes);
  return { step, intervals, hosts };
}

function describeHost(host: string, all: HostAmounts[], setup: Setup): HostTraffic {
  const rows = all.filter((row) => row.host === host);
  const misses = rows
    .map(({ reason, requests, networkBytes, tunnelledBytes }) => ({
      reason,
      requests,
      bytes: networkBytes + tunnelledBytes,
      advice: adviceFor(reason, host, setup),
    }))
    .filter(({ bytes }) => bytes > 0)
    .sort((a, b) => b.bytes - a.bytes);
  return {
    host,
    savedBytes: rows.reduce((sum, { savedBytes }) => sum + savedBytes, 0),
    missedBytes: misses.reduce((sum, { bytes }) => sum + bytes, 0),
    tunnelledBytes: rows.reduce((sum, { tunnelledBytes }) => sum + tunnelledBytes, 0),
    misses,
  };
}
