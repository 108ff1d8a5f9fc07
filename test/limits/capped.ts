import assert from 'node:assert/strict';
import { once } from 'node:events';
import { exitCodeOf, type ErrorCode } from '../../src/errors.js';
import { Sandbox, type Outcome } from '../support/cli.js';

/** A process that outgrows this heap aborts, which fails its test. */
export const HEAP_CAP = '--max-old-space-size=192';

/** Many times what the slowest refusal needs, and less than any timer that could stand in for one. */
export const TIME_CAP_MS = 45_000;

export interface Capped {
  sandbox: Sandbox;
  /** Adds `--json`. */
  run(...args: string[]): Promise<Outcome>;
}

/** Call in a `describe`: its tests share a CLI and a daemon, both with a capped heap. */
export function useCapped(): Capped {
  const env = { NODE_OPTIONS: HEAP_CAP };
  const capped = {
    run: (...args: string[]) => capped.sandbox.run([...args, '--json'], { env }),
  } as Capped;
  let pid: number | undefined;

  before(async () => {
    capped.sandbox = await Sandbox.create();
    // A daemon that starts on demand would not inherit the cap.
    const { child, outcome } = capped.sandbox.start(['daemon', 'run'], { env });
    await Promise.race([once(child.stdout, 'data'), outcome]);
    pid = child.pid;
  });
  afterEach(async () => assert.equal((await capped.sandbox.daemon())?.pid, pid, 'the daemon died'));
  after(() => capped.sandbox.close());
  return capped;
}

export function assertRefused(outcome: Outcome, code: ErrorCode, message: RegExp): void {
  assert.equal(outcome.code, exitCodeOf(code), (outcome.stdout + outcome.stderr).slice(0, 2000));
  const error = outcome.json.error ?? outcome.json.files[0].error;
  assert.equal(error.code, code);
  assert.match(error.message, message);
  assert.ok(error.message.length < 500, 'the message repeats too much of the input');
  assert.ok(error.hint);
}

export function times(count: number, text: (index: number) => string): string {
  return Array.from({ length: count }, (_, index) => text(index)).join('');
}

/** Text of exactly this length. */
export function padded(start: string, length: number, end = '', filler = 'a'): string {
  return start.padEnd(length - end.length, filler) + end;
}
