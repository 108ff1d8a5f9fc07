import * as v from 'valibot';

/** A release that is found by its name, at whichever registry is in use. */
export type Release =
  | { client: 'npm' | 'yarn'; name: string; version: string }
  | { client: 'cargo'; name: string; version: string; source: string };

/** A file, in the lock file's own words. It has a URL, a release, or both. */
export interface LockEntry {
  /** Of its package. */
  name: string;
  url?: string;
  release?: Release;
  /** In any form that `parseDigest` reads. */
  hash?: string;
  size?: number;
}

/** The machine that packages are chosen for, in Node's terms (`process.platform`, `process.arch`). */
export interface Platform {
  os: string;
  cpu: string;
  /** The version, on a Linux that has it. */
  glibc?: string;
  /** Finding it takes time, and few lock files need it. */
  python: () => string | undefined;
}

export interface LockFormat {
  fileName: RegExp;
  /** Without a platform, the files of all. Throws Unreadable. */
  read(text: string, platform?: Platform): Promise<LockEntry[]>;
}

export class Unreadable extends Error {
  constructor(
    problem: string,
    /** The line number, or strings to search for, one after the other, to find the line. */
    readonly at: number | readonly string[],
  ) {
    super(problem);
  }
}

export const optionalText = v.optional(v.string());

export function shaped<T>(schema: v.GenericSchema<unknown, T>, document: unknown): T {
  const result = v.safeParse(schema, document, { abortEarly: true });
  if (result.success) return result.output;
  const [issue] = result.issues;
  // An item of a list is found by its name.
  const marks = (issue.path ?? []).flatMap(({ key, value }) => {
    if (typeof key === 'string') return key;
    return v.is(v.object({ name: v.string() }), value) ? `name = "${value.name}"` : [];
  });
  const field = issue.path?.findLast(({ key }) => typeof key === 'string')?.key;
  const what = typeof field === 'string' ? JSON.stringify(field) : 'the file';
  const why = issue.input === undefined ? 'is missing' : 'is not as a lock file has it';
  throw new Unreadable(`${what} ${why}`, marks);
}
