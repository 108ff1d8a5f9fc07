import { printable } from '../../formats/printable.js';
import type { HostMatch, Trace } from '../../nginx/names/inspect.js';
import type { Step } from '../../nginx/names/matcher.js';
import { paint } from '../terminal.js';
import { describePlace, widest } from './draw-tables.js';

export function drawMatch(match: HostMatch): string {
  const host = paint('bold', printable(match.host));
  const others = match.elsewhere.map((trace) => `  ${paint('dim', 'also')} → ${verdict(trace)}`);
  return [`${host} → ${verdict(match)}`, ...drawSteps(match.steps), ...others].join('\n');
}

function verdict(trace: Trace): string {
  const { pattern, table, defaultServer, listen } = trace;
  if (pattern !== null && table !== null) {
    const details = [table, describePlace(trace)].filter(Boolean).join(', ');
    return `${paint('green', printable(pattern))} ${paint('dim', `(${details})`)}`;
  }
  const none = paint('yellow', 'no match');
  if (!defaultServer) return none;
  const fallback = `(default server, ${describePlace({ ...defaultServer, listen })})`;
  return `${none} ${paint('dim', fallback)}`;
}

function drawSteps(steps: Step[]): string[] {
  const probes = steps.map(({ probe }) => printable(probe || '""'));
  const width = widest(probes);
  return steps.map((step, index) => {
    const table = steps[index - 1]?.table === step.table ? '' : step.table;
    const probe = probes[index]?.padEnd(width) ?? '';
    return `  ${paint('dim', table.padEnd(5))}  ${probe}  ${explain(step)}`;
  });
}

function explain({ table, outcome, pattern = '' }: Step): string {
  switch (outcome) {
    case 'absent':
      return paint('dim', table === 'regex' ? 'does not match' : 'not there');
    case 'passed':
      return 'found, go deeper';
    case 'needs-label':
      return `found, but ${printable(pattern)} needs one more label`;
    case 'candidate':
      return `found, ${paint('cyan', printable(pattern))} fits`;
    case 'match':
      return table === 'regex' ? 'matches' : 'found';
  }
}
