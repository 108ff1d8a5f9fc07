/** Every error code, with the exit code that it gives a command. Codes are part of the public interface. */
const EXIT_CODES = {
  'not-cached': 1,
  'no-match': 1,
  'check-failed': 1,

  usage: 2,
  'bad-url': 2,
  'bad-digest': 2,
  'bad-range': 2,
  'bad-input': 2,
  'bad-metalink': 2,
  'bad-config': 2,

  network: 3,
  timeout: 3,
  tls: 3,
  'http-status': 3,
  'bad-response': 3,
  'bad-redirect': 3,
  'forbidden-address': 3,
  'range-not-satisfiable': 3,
  changed: 3,

  'digest-mismatch': 4,
  'size-mismatch': 4,
  'no-source': 4,
  'no-signature': 4,
  'bad-signature': 4,
  'stale-index': 4,
  'unsafe-update': 4,

  disk: 5,
  'disk-full': 5,
  'file-exists': 5,

  daemon: 6,
  internal: 6,

  interrupted: 130,
} as const;

export type ErrorCode = keyof typeof EXIT_CODES;

/** An error as it appears in `--json` and on the control socket. */
export interface ErrorReport {
  code: ErrorCode;
  message: string;
  hint: string;
}

/** The one error type: a stable code, the cause in a line, and what to do next. */
export class SemelError extends Error {
  override readonly name = 'SemelError';
  readonly code: ErrorCode;
  readonly hint: string;

  constructor(code: ErrorCode, message: string, options: { hint: string; cause?: unknown }) {
    super(message, { cause: options.cause });
    this.code = code;
    this.hint = options.hint;
  }

  toJSON(): ErrorReport {
    return { code: this.code, message: this.message, hint: this.hint };
  }
}

export function isErrorCode(text: unknown): text is ErrorCode {
  return typeof text === 'string' && Object.hasOwn(EXIT_CODES, text);
}

export function exitCodeOf(code: ErrorCode): number {
  return EXIT_CODES[code];
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is SemelError {
  return error instanceof SemelError && codes.includes(error.code);
}

/** The code of an error from Node or a library, such as `ENOENT`. */
export function systemCode(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string'
    ? error.code
    : undefined;
}

/** For a step that can be done without. Undefined if it throws. */
export function orNothing<T>(step: () => T): T | undefined {
  try {
    return step();
  } catch {
    return undefined;
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Names a file system failure. `action` completes "cannot …", as in "write out.iso". */
export function diskError(action: string, cause: unknown): SemelError {
  if (cause instanceof SemelError) return cause;
  if (['ENOSPC', 'EDQUOT', 'EFBIG', 'SQLITE_FULL'].includes(systemCode(cause) ?? '')) {
    const hint = 'Free some space and run the command again; what has arrived is kept.';
    return new SemelError('disk-full', `cannot ${action}: the disk is full`, { hint, cause });
  }
  // Node's wording is "EACCES: permission denied, open '/path'".
  const reason = /^[A-Z]+: ([^,]+),/.exec(messageOf(cause))?.[1] ?? messageOf(cause);
  const hint = 'Check the path and its permissions.';
  return new SemelError('disk', `cannot ${action}: ${reason}`, { hint, cause });
}

/** Whatever was thrown, as our own error. Anything foreign that gets this far is a bug. */
export function asSemelError(error: unknown): SemelError {
  if (error instanceof SemelError) return error;
  const hint = 'This is a bug in semel; `semel daemon logs` may say more.';
  return new SemelError('internal', messageOf(error), { hint, cause: error });
}
