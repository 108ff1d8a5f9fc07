import { readFileSync } from 'node:fs';
import * as v from 'valibot';
import { diskError, systemCode } from '../../errors.js';
import { writeAtomically } from '../output/atomic-file.js';

/** The lines of JSON in a file that have this shape. A crash may have cut the last one short. */
export function readRecords<Shape>(path: string, schema: v.GenericSchema<Shape>): Shape[] {
  return readLines(path).flatMap((line) => {
    try {
      const result = v.safeParse(schema, JSON.parse(line));
      return result.success ? [result.output] : [];
    } catch {
      return [];
    }
  });
}

export function writeRecords(path: string, records: Iterable<object>): Promise<void> {
  const lines = Buffer.from(Array.from(records, lineOf).join(''));
  return writeAtomically(path, (file) => file.write(lines));
}

/** The line break comes first, so that a line that was cut short does not spoil the next. */
export function lineOf(record: object): string {
  return `\n${JSON.stringify(record)}`;
}

function readLines(path: string): string[] {
  try {
    return readFileSync(path, 'utf8').split('\n').filter(Boolean);
  } catch (error) {
    if (systemCode(error) === 'ENOENT') return [];
    throw diskError(`read ${path}`, error);
  }
}
