import { render, type VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import type { SemelError } from '../errors.js';
import type { DaemonInfo } from '../protocol/daemon.js';
import { PERIODS, type Activity, type Period, type TrafficReport } from '../protocol/dashboard.js';
import { Running } from './activity.js';
import { call, explain, usePolling } from './api.js';
import { Chart } from './chart.js';
import { Hosts } from './hosts.js';
import { Search } from './search.js';
import { Prose } from './text.js';
import { useTheme } from './theme.js';
import { Totals } from './totals.js';

type Daemon = Pick<DaemonInfo, 'version' | 'proxy'>;

function Dashboard(): VNode {
  const [theme, switchTheme] = useTheme();
  const [period, setPeriod] = useState<Period>('day');
  const daemon = usePolling<Daemon>('version', {}, 1000);
  const traffic = usePolling<TrafficReport>('traffic', { period }, 3000);
  const activity = usePolling<Activity>('activity', {}, 1000);
  const problem = activity.problem ?? traffic.problem ?? daemon.problem;
  const state = useRef<HTMLParagraphElement>(null);
  const now = activity.problem ? undefined : activity.data;

  const isDown = problem !== undefined;
  const pressedStart = useRef(false);
  useEffect(() => {
    // The button that had the focus is gone.
    if (pressedStart.current && document.activeElement === document.body) state.current?.focus();
    pressedStart.current = false;
  }, [isDown]);

  return (
    <>
      <header>
        <img src={`icon.svg${location.search}`} alt="" />
        <h1>semel</h1>
        <p ref={state} tabIndex={-1} class={problem ? 'state down' : 'state'}>
          {problem ? 'Not connected' : describe(daemon.data)}
        </p>
        <PeriodChoice period={period} onChange={setPeriod} />
        <button onClick={switchTheme}>{theme === 'dark' ? 'Light' : 'Dark'} theme</button>
      </header>
      <main>
        {problem && <Problem problem={problem} onStart={() => (pressedStart.current = true)} />}
        <Totals traffic={traffic.data} activity={activity.data} />
        <Chart traffic={traffic.data} theme={theme} proxy={problem ? null : daemon.data?.proxy} />
        <div class="columns">
          <Hosts hosts={traffic.data?.hosts} />
          <Running activity={now} />
        </div>
        <Search heldBytes={now?.heldBytes} />
      </main>
    </>
  );
}

interface PeriodChoiceProps {
  period: Period;
  onChange: (period: Period) => void;
}

function PeriodChoice({ period, onChange }: PeriodChoiceProps): VNode {
  return (
    <fieldset aria-label="Period">
      {PERIODS.map((one) => (
        <label>
          <input
            type="radio"
            name="period"
            checked={one === period}
            onChange={() => onChange(one)}
          />
          {one}
        </label>
      ))}
    </fieldset>
  );
}

/** Says why the page is not being updated. */
function Problem({ problem, onStart }: { problem: SemelError; onStart: () => void }): VNode {
  const [startFailure, setStartFailure] = useState<unknown>();
  const isDaemonDown = problem.code === 'daemon';
  const start = (): void => {
    onStart();
    setStartFailure(undefined);
    call('start').catch(setStartFailure);
  };
  return (
    <p role="alert">
      <span>
        <Prose text={explain(isDaemonDown ? (startFailure ?? problem) : problem)} />
      </span>
      {isDaemonDown && <button onClick={start}>Start the daemon</button>}
    </p>
  );
}

function describe(daemon: Daemon | undefined): string {
  if (!daemon) return '';
  return `Version ${daemon.version} · ${daemon.proxy ? `proxy on ${daemon.proxy}` : 'no proxy port'}`;
}

render(<Dashboard />, document.body);
