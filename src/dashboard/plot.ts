import uPlot from 'uplot';
import { formatSize } from '../formats/units.js';
import type { TrafficReport } from '../protocol/dashboard.js';

const HEIGHT = 210;
const FONT = '12px system-ui, sans-serif';
const POWERS_OF_TWO = Array.from({ length: 53 }, (_, exponent) => 2 ** exponent);

/** From the bottom of a stack to its top. `kind` names the colour. */
export const SERIES = [
  { field: 'savedBytes', kind: 'saved', label: 'Saved' },
  { field: 'sharedBytes', kind: 'shared', label: 'Shared tier' },
  { field: 'networkBytes', kind: 'downloaded', label: 'Downloaded' },
  { field: 'tunnelledBytes', kind: 'tunnelled', label: 'Tunnelled' },
] as const;

/** Stacked bars that fill the width of `place`. Destroy it when the theme changes. */
export function createPlot(place: HTMLElement, onPoint: (index?: number) => void): uPlot {
  const colour = (name: string): string => getComputedStyle(place).getPropertyValue(`--${name}`);
  const axis = { stroke: colour('faint'), font: FONT, ticks: { show: false } };
  const plot = new uPlot(
    {
      width: place.clientWidth,
      height: HEIGHT,
      ms: 1,
      padding: [10, 8, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { x: false } },
      scales: {
        x: { range: ({ data: [times] }, min, max) => widened(min, max, times.length) },
        y: { range: (_plot, _min, max) => [0, Math.max(max, 1024) * 1.05] },
      },
      axes: [
        { ...axis, size: 28, space: 80, grid: { show: false }, values: labelsOfTimes },
        {
          ...axis,
          size: 68,
          incrs: POWERS_OF_TWO,
          grid: { stroke: colour('line'), width: 1 },
          values: (_, ticks) => ticks.map((bytes) => formatSize(bytes).replace('.0', '')),
        },
      ],
      series: [
        {},
        ...SERIES.toReversed().map(({ kind }) => ({
          fill: colour(kind),
          width: 0,
          points: { show: false },
          paths: uPlot.paths.bars?.({ size: [0.74] }),
        })),
      ],
      hooks: {
        setCursor: [({ cursor }) => onPoint(cursor.idx ?? undefined)],
        destroy: [() => resizes.disconnect()],
      },
    },
    [[], ...SERIES.map(() => [])],
    place,
  );
  const resizes = new ResizeObserver(() =>
    plot.setSize({ width: place.clientWidth, height: HEIGHT }),
  );
  resizes.observe(place);
  return plot;
}

/** Each series is a running sum, and the shorter ones are drawn over the taller. */
export function stacked(intervals: TrafficReport['intervals']): uPlot.AlignedData {
  const sums = SERIES.map((_, top) =>
    intervals.map((one) =>
      SERIES.slice(0, top + 1).reduce((sum, { field }) => sum + one[field], 0),
    ),
  );
  return [intervals.map(({ start }) => start), ...sums.reverse()];
}

/** Makes room for the outer halves of the first and the last bar. */
function widened(min: number, max: number, count: number): [number, number] {
  const half = count > 1 ? (max - min) / (count - 1) / 2 : 0;
  return [min - half, max + half];
}

/** Midnight is labelled with its date. */
function labelsOfTimes(_: uPlot, times: number[]): string[] {
  return times.map((time) => {
    const date = new Date(time);
    return date.getHours() + date.getMinutes() === 0
      ? date.toLocaleDateString([], { month: 'short', day: 'numeric' })
      : date.toLocaleTimeString([], { timeStyle: 'short' });
  });
}
