import { printable, shorten } from '../formats/printable.js';
import { paint, widthOf } from './terminal.js';

/** Enough for a range, a size or a short digest, which are useless in part. */
const MIN_SHORTENED_WIDTH = 25;

const BOXED = { style: { head: [], border: [], compact: true } };
const PLAIN = {
  style: { ...BOXED.style, 'padding-left': 0, 'padding-right': 0 },
  chars: {
    ...{ top: '', 'top-left': '', 'top-mid': '', 'top-right': '' },
    ...{ mid: '', 'left-mid': '', 'mid-mid': '', 'right-mid': '' },
    ...{ bottom: '', 'bottom-left': '', 'bottom-mid': '', 'bottom-right': '' },
    ...{ left: '', middle: '  ', right: '' },
  },
};

export interface Column {
  title: string;
  align?: 'left' | 'right';
}

/**
 * Cells may come from a server: their control characters are spelled out. On a terminal, the longest
 * are shortened so that the lines do not wrap. A pipe gets plain columns, for grep and awk.
 */
export async function formatTable(
  columns: Column[],
  rows: string[][],
  width = widthOf(process.stdout),
): Promise<string> {
  const { default: Table } = await import('cli-table3');
  const table = new Table({
    head: columns.map(({ title }) => paint('bold', title)),
    colAligns: columns.map(({ align }) => align ?? 'left'),
    ...(width === Infinity ? PLAIN : BOXED),
  });
  const cells = rows.map((row) => row.map(printable));
  const widths = columns.map(({ title }, index) =>
    cells.reduce((widest, row) => Math.max(widest, row[index]?.length ?? 0), title.length),
  );
  const limit = widestCell(widths, width);
  for (const row of cells) table.push(row.map((cell) => shorten(cell, limit)));
  return table.toString().replace(/ +$/gm, '');
}

/** Each column also takes a border and two spaces, and the last a second border. */
function widestCell(widths: number[], tableWidth: number): number {
  const totalAt = (limit: number): number =>
    widths.reduce((sum, width) => sum + Math.min(width, limit) + 3, 1);
  let limit = Math.min(tableWidth, Math.max(...widths));
  while (limit > MIN_SHORTENED_WIDTH && totalAt(limit) > tableWidth) limit -= 1;
  return Math.max(limit, MIN_SHORTENED_WIDTH);
}

/** Labels and their values, one a line. A label with nothing to say is left out. */
export function formatFacts(facts: Record<string, string | string[] | null | undefined>): string {
  const width = Math.max(...Object.keys(facts).map((label) => label.length));
  const lines = Object.entries(facts).flatMap(([label, values]) =>
    (values ? [values].flat() : []).map((value, index) => {
      const shown = (index === 0 ? label : '').padEnd(width);
      return `  ${paint('dim', shown)}  ${printable(value)}`;
    }),
  );
  return lines.join('\n');
}
