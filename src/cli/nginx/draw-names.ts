import { printable } from '../../formats/printable.js';
import type { Branch, Entry, HostMatch, Tables, Trace } from '../../nginx/names/inspect.js';
import type { Step } from '../../nginx/names/matcher.js';
import { paint } from '../terminal.js';

/** One long name must not push every other line's notes off the screen. */
const MAX_ALIGNED_WIDTH = 40;

interface Row {
  lines: string;
  label: string;
  entry?: Entry;
}

export function drawTables({ exact, head, tail, regex }: Tables): string {
  const sections = [
    { title: 'exact', note: 'whole names', rows: listRows(exact) },
    { title: 'head', note: 'wildcard first, read from the right', rows: treeRows(head, '') },
    { title: 'tail', note: 'wildcard last, read from the left', rows: treeRows(tail, '') },
    { title: 'regex', note: 'tried in order', rows: listRows(regex) },
  ];
  const width = widest(sections.flatMap(({ rows }) => rows.map(plainText)));
  return sections
    .flatMap(({ title, note, rows }) => [
      `${paint('bold', title)} ${paint('dim', `(${rows.length > 0 ? note : 'empty'})`)}`,
      ...rows.map((row) => drawRow(row, width)),
    ])
    .join('\n');
}

function describePlace({ file, line, listen }: Omit<Entry, 'pattern'>): string {
  const place = file === undefined ? '' : `${file}:${line ?? 1}`;
  return printable(listen.length > 0 ? `${place} on ${listen.join(', ')}` : place);
}

function widest(texts: string[]): number {
  const fitting = texts.map(({ length }) => length).filter((length) => length <= MAX_ALIGNED_WIDTH);
  return fitting.reduce((most, length) => Math.max(most, length), 0);
}

function listRows(entries: Entry[]): Row[] {
  return entries.map((entry, index) => {
    return { lines: index === entries.length - 1 ? '└─ ' : '├─ ', label: '', entry };
  });
}

function treeRows(branches: Branch[], indent: string): Row[] {
  return branches.flatMap(({ label, entries: [first, ...others], children }, index) => {
    const [fork, trunk] = index === branches.length - 1 ? ['└─ ', '   '] : ['├─ ', '│  '];
    const shown = printable(label || '""');
    const beneath = (children.length > 0 ? '│' : '').padEnd(shown.length);
    return [
      { lines: indent + fork, label: `${shown}${first ? '  ' : ''}`, entry: first },
      ...others.map((entry) => ({ lines: indent + trunk + beneath, label: '  ', entry })),
      ...treeRows(children, indent + trunk),
    ];
  });
}

function patternOf({ entry }: Row): string {
  return entry ? printable(entry.pattern || '""') : '';
}

function plainText(row: Row): string {
  return row.lines + row.label + patternOf(row);
}

function drawRow(row: Row, width: number): string {
  const tree = paint('dim', row.lines) + row.label;
  if (!row.entry) return tree;
  const place = describePlace(row.entry);
  const gap = ' '.repeat(Math.max(width - plainText(row).length, 0) + 2);
  return tree + paint('cyan', patternOf(row)) + (place && gap + paint('dim', place));
}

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
