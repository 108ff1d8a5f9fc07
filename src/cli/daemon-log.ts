import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { diskError, orNothing, systemCode } from '../errors.js';
import { printable } from '../formats/printable.js';
import { logPath } from '../protocol/locations.js';
import { paint } from './terminal.js';

const FOLLOW_INTERVAL_MS = 250;

export interface LogRecord extends Record<string, unknown> {
  time?: string;
  level?: string;
  msg?: string;
}

/** The last `count` records, oldest first. */
export async function readLog(cacheDir: string, count: number): Promise<LogRecord[]> {
  const path = logPath(cacheDir);
  const lines = linesOf(Buffer.concat([await readFrom(`${path}.1`, 0), await readFrom(path, 0)]));
  return lines.slice(Math.max(0, lines.length - count)).map(parseRecord);
}

/** Every record written from now on, by this daemon or a later one. */
export async function* followLog(cacheDir: string): AsyncGenerator<LogRecord> {
  const path = logPath(cacheDir);
  let position = await sizeOf(path);
  while (true) {
    await sleep(FOLLOW_INTERVAL_MS);
    const rotated = (await sizeOf(path)) < position;
    if (rotated) {
      yield* linesOf(await readFrom(`${path}.1`, position)).map(parseRecord);
      position = 0;
    }
    const added = await readFrom(path, position);
    position += added.length;
    yield* linesOf(added).map(parseRecord);
  }
}

export function formatRecord({ time = '', level = '', msg = '', ...details }: LogRecord): string {
  const pairs = Object.entries(details).map(([name, value]) => `${name}=${JSON.stringify(value)}`);
  const colour = level === 'info' ? 'cyan' : level === 'warn' ? 'yellow' : 'red';
  const parts = [paint('dim', time), paint(colour, level.padEnd(5)), printable(msg)];
  return [...parts, paint('dim', printable(pairs.join(' ')))].join(' ').trim();
}

/** A crash leaves lines of plain text. */
function parseRecord(line: string): LogRecord {
  const record = line.startsWith('{') ? orNothing(() => JSON.parse(line) as LogRecord) : undefined;
  return record ?? { msg: line };
}

function linesOf(bytes: Buffer): string[] {
  return bytes.toString().split('\n').filter(Boolean);
}

async function sizeOf(path: string): Promise<number> {
  return (await stat(path).catch(() => undefined))?.size ?? 0;
}

async function readFrom(path: string, start: number): Promise<Buffer> {
  try {
    return await buffer(createReadStream(path, { start }));
  } catch (error) {
    if (systemCode(error) === 'ENOENT') return Buffer.alloc(0);
    throw diskError(`read ${path}`, error);
  }
}
