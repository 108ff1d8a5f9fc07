import type { Activity } from '../client/progress.js';
import { printable, shorten } from '../formats/printable.js';
import { formatDuration, formatSize } from '../formats/units.js';
import { paint } from './terminal.js';

const MAX_BAR_WIDTH = 24;
const MIN_BAR_WIDTH = 8;
const MIN_NAME_WIDTH = 12;
/** Room for the figures at their longest, so that the bar does not jump as they change. */
const FIGURES_WIDTH = 48;

export interface Snapshot {
  active: Activity[];
  finished: number;
  total: number;
  /** Bytes a second. */
  rate: number;
}

/** `disk.iso  ━━━━━━──────  52%  1.2 GiB/2.3 GiB  11.0 MiB/s  1m42s left` */
export function progressText({ active, finished, total, rate }: Snapshot, width: number): string {
  const held = active.reduce((sum, { heldBytes }) => sum + heldBytes, 0);
  const size = active.reduce((sum, one) => sum + (one.size ?? NaN), 0);
  const name = printable(active[0]?.name ?? '');
  const label = total > 1 ? `${finished}/${total} ${name}` : name;
  const speed = rate > 0 ? [`${formatSize(rate)}/s`] : [];
  const room = Math.max(MIN_NAME_WIDTH, width - FIGURES_WIDTH - MIN_BAR_WIDTH - 4);
  const shown = shorten(label, room);
  const scan = active[0]?.scan;
  if (scan) {
    const percent = Math.min(100, Math.floor((100 * scan.bytes) / scan.size));
    return shorten(`${shown}  comparing with ${printable(scan.name)}  ${percent}%`, width);
  }
  if (!(size > 0)) return [shown, held > 0 ? formatSize(held) : '…', ...speed].join('  ');

  const fraction = Math.min(1, held / size);
  const secondsLeft = Math.ceil(Math.max(0, size - held) / rate);
  const figures = [
    `${Math.floor(fraction * 100)}%`.padStart(4),
    `${formatSize(held)}/${formatSize(size)}`,
    ...speed,
    ...(rate > 0 && secondsLeft > 0 ? [`${formatDuration(secondsLeft * 1000)} left`] : []),
  ].join('  ');
  const barWidth = Math.min(MAX_BAR_WIDTH, width - FIGURES_WIDTH - shown.length - 4);
  if (barWidth < MIN_BAR_WIDTH) return `${shown} ${figures}`.slice(0, width);
  return `${shown}  ${bar(fraction, barWidth)} ${figures}`;
}

function bar(fraction: number, width: number): string {
  const filled = Math.floor(fraction * width);
  const { stderr } = process;
  return (
    paint('cyan', '━'.repeat(filled), stderr) + paint('dim', '─'.repeat(width - filled), stderr)
  );
}

/** `1.2 GiB downloaded, 300 MiB from the shared tier` */
export function describeTraffic(networkBytes: number, sharedBytes = 0): string {
  const shared = sharedBytes > 0 ? `, ${formatSize(sharedBytes)} from the shared tier` : '';
  return `${formatSize(networkBytes)} downloaded${shared}`;
}
