import { printable } from '../formats/printable.js';
import { paint } from './terminal.js';

export interface Column {
  title: string;
  align?: 'left' | 'right';
}

/** Cells may come from a server: their control characters are spelled out. */
export async function formatTable(columns: Column[], rows: string[][]): Promise<string> {
  const { default: Table } = await import('cli-table3');
  const table = new Table({
    head: columns.map(({ title }) => paint('bold', title)),
    colAligns: columns.map(({ align }) => align ?? 'left'),
    style: { head: [], border: [], compact: true },
  });
  for (const row of rows) table.push(row.map(printable));
  return table.toString();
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
