import { closeSync, openSync, readSync } from 'node:fs';
import { StringDecoder } from 'node:string_decoder';
import * as v from 'valibot';
import { diskError, orNothing, systemCode } from '../../errors.js';
import { writeAtomically } from '../output/atomic-file.js';

const CHUNK_BYTES = 64 * 1024;

/** The lines of JSON in a file that have this shape. A crash may have cut the last one short. */
export function* readRecords<Shape>(
  path: string,
  schema: v.GenericSchema<Shape>,
): Generator<Shape> {
  for (const line of readLines(path)) {
    const record = orNothing((): unknown => JSON.parse(line));
    if (v.is(schema, record)) yield record;
  }
}

export function writeRecords(path: string, records: Iterable<object>): Promise<void> {
  return writeAtomically(path, async (file) => {
    let lines = '';
    for (const record of records) {
      lines += lineOf(record);
      if (lines.length < CHUNK_BYTES) continue;
      await file.write(Buffer.from(lines));
      lines = '';
    }
    await file.write(Buffer.from(lines));
  });
}

/** The line break comes first, so that a line that was cut short does not spoil the next. */
export function lineOf(record: object): string {
  return `\n${JSON.stringify(record)}`;
}

function* readLines(path: string): Generator<string> {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, 'r');
    const [chunk, decoder] = [Buffer.allocUnsafe(CHUNK_BYTES), new StringDecoder()];
    let rest = '';
    for (let size; (size = readSync(descriptor, chunk)) > 0;) {
      const [first = '', ...others] = decoder.write(chunk.subarray(0, size)).split('\n');
      const lines = [rest + first, ...others];
      rest = lines.pop() ?? '';
      yield* lines;
    }
    yield rest;
  } catch (error) {
    if (systemCode(error) !== 'ENOENT') throw diskError(`read ${path}`, error);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}
