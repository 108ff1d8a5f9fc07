import { closeSync, fstatSync, openSync, renameSync, writeSync } from 'node:fs';
import { pino, type Logger } from 'pino';
import { logPath } from '../../protocol/locations.js';

/** One older file is kept, so the log takes at most twice this. */
const MAX_LOG_BYTES = 4 * 1024 * 1024;

export function openLog(cacheDir: string, options: { echo: boolean }): Logger {
  const file = new RotatingFile(logPath(cacheDir), MAX_LOG_BYTES);
  const write = (line: string): void => {
    file.append(line);
    if (options.echo) process.stderr.write(line);
  };
  return pino(
    {
      base: { pid: process.pid },
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
      // Library errors carry their request, credentials and all.
      serializers: { err: (error) => (error instanceof Error ? error.stack : String(error)) },
    },
    { write },
  );
}

/** Writes at once, so that the last lines before a crash are there to read. */
export class RotatingFile {
  private descriptor: number | undefined;
  private size = 0;

  constructor(
    private readonly path: string,
    private readonly maxBytes: number,
  ) {}

  append(line: string): void {
    try {
      if (this.descriptor === undefined) {
        this.descriptor = openSync(this.path, 'a');
        this.size = fstatSync(this.descriptor).size;
      }
      this.size += writeSync(this.descriptor, line);
      if (this.size < this.maxBytes) return;
      this.close();
      renameSync(this.path, `${this.path}.1`);
    } catch {
      // A full disk loses the line, but must not fail the request that wrote it.
    }
  }

  close(): void {
    if (this.descriptor !== undefined) closeSync(this.descriptor);
    this.descriptor = undefined;
  }
}
