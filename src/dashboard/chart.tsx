import type { VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type uPlot from 'uplot';
import { formatSize } from '../formats/units.js';
import type { TrafficReport } from '../protocol/dashboard.js';
import { createPlot, SERIES, stacked } from './plot.js';
import type { Theme } from './theme.js';

const DAY_MS = 86_400_000;
const MOVES: Partial<Record<string, number>> = {
  ArrowLeft: -1,
  ArrowRight: 1,
  Home: -Infinity,
  End: Infinity,
};

interface ChartProps {
  traffic: TrafficReport | undefined;
  theme: Theme;
  proxy: string | null | undefined;
}

/** Traffic over time. The legend has the figures of the interval that the mouse or the keys point at. */
export function Chart({ traffic, theme, proxy }: ChartProps): VNode {
  const place = useRef<HTMLDivElement>(null);
  const [plot, setPlot] = useState<uPlot>();
  const [pointed, setPointed] = useState<number>();
  useLayoutEffect(() => {
    const created = place.current ? createPlot(place.current, setPointed) : undefined;
    setPlot(created);
    return () => created?.destroy();
  }, [theme]);
  useLayoutEffect(() => {
    plot?.setData(stacked(traffic?.intervals ?? []));
  }, [plot, traffic]);

  const { intervals = [], step = 0 } = traffic ?? {};
  const last = intervals.length - 1;
  const index = Math.min(pointed ?? last, last);
  const interval = intervals[index];
  const series = SERIES.filter(
    ({ kind, field }) => kind !== 'shared' || intervals.some((one) => one[field] > 0),
  );
  const isEmpty = intervals.every((one) => SERIES.every(({ field }) => one[field] === 0));
  const when = interval ? describeInterval(interval.start, step) : '';
  const figures = series.map((one) => ({
    ...one,
    size: interval ? formatSize(interval[one.field]) : '–',
  }));

  const onKeyDown = (event: KeyboardEvent): void => {
    const move = MOVES[event.key];
    const target = move && intervals[Math.max(0, Math.min(last, index + move))];
    if (!target || event.altKey) return;
    event.preventDefault();
    plot?.setCursor({ left: plot.valToPos(target.start, 'x'), top: 0 });
  };

  return (
    <section class="card" aria-labelledby="traffic">
      <div class="heading">
        <h2 id="traffic">Traffic</h2>
        <p class="legend">
          <span>{when}</span>
          {figures.map(({ kind, label, size }) => (
            <span class={`key ${kind}`}>
              {label} <b>{size}</b>
            </span>
          ))}
        </p>
      </div>
      {traffic && isEmpty && (
        <p class="empty over">
          No traffic in this period. Try <code>semel fetch URL</code>
          {proxy && `, or point a client at the proxy on ${proxy}`}.
        </p>
      )}
      <div
        ref={place}
        class="plot"
        tabIndex={0}
        role="slider"
        aria-label="Traffic over time"
        aria-valuemin={0}
        aria-valuemax={last}
        aria-valuenow={index}
        aria-valuetext={[when, ...figures.map(({ label, size }) => `${label} ${size}`)].join(', ')}
        onKeyDown={onKeyDown}
        onBlur={() => plot?.setCursor({ left: -10, top: -10 })}
      />
    </section>
  );
}

function describeInterval(start: number, step: number): string {
  const date = { month: 'short', day: 'numeric' } as const;
  if (step >= DAY_MS) {
    // From noon to noon, which summer time cannot move to another day.
    const [first, last] = [start + DAY_MS / 2, start + step - DAY_MS / 2];
    return new Intl.DateTimeFormat([], date).formatRange(first, last);
  }
  const withTime = { ...date, hour: 'numeric', minute: '2-digit' } as const;
  return new Intl.DateTimeFormat([], withTime).formatRange(start, start + step);
}
