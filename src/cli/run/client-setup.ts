import { spawnSync, type SpawnSyncOptions } from 'node:child_process';
import { accessSync, constants, readFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { enclosingRun } from '../../client/enclosing-run.js';
import { orNothing } from '../../errors.js';
import { decodeText } from '../../formats/text.js';

/** The clients that each get a CA bundle of their own. */
export type TrustingClient =
  | 'OpenSSL'
  | 'curl'
  | '.curlrc'
  | 'git'
  | 'Node'
  | 'npm'
  | 'pip'
  | 'requests'
  | 'conda'
  | 'mamba'
  | 'Bundler'
  | 'Composer'
  | 'cargo'
  | 'AWS'
  | 'Deno'
  | 'Nix'
  | 'wget'
  | 'apt'
  | 'dnf'
  | 'Java';

/** What is needed to point a client at the run. */
export interface SetupContext {
  /** As the user has it. */
  env: NodeJS.ProcessEnv;
  git: ReadonlyMap<string, string>;
  port: number;
  password: string;
  /** The port's URL, with its login. */
  proxy: string;
  /** If so, the run outranks a client's own proxy. */
  offline: boolean;
  tunnel: readonly string[];
  /** A file with the run's authority and those of this client. Undefined if its trust is left alone. */
  bundleOf: (client: TrustingClient) => string | undefined;
  /** Writes a file that lasts as long as the run, and returns its path. */
  write: (name: string, content: string | Buffer, mode: number) => string;
}

/** Returns the variables that lead one client to the run. */
export type ClientSetup = (context: SetupContext) => NodeJS.ProcessEnv;

/** The text of a client's file; empty if it cannot be read. */
export function textOf(path: string | undefined): string {
  return (path && orNothing(() => decodeText(readFileSync(path)))) ?? '';
}

/** What a program prints. Empty if it is missing, fails or takes too long. */
export function outputOf(program: string, args: string[], options: SpawnSyncOptions): string {
  const { status, stdout } = spawnSync(program, args, { timeout: 5000, ...options });
  return status === 0 ? stdout.toString() : '';
}

/** For a program that takes a setting only as an argument: a script of its name, ahead of it in PATH. */
export function wrap(
  { env, write }: SetupContext,
  name: string,
  script: (program: string) => string,
): NodeJS.ProcessEnv {
  const outer = enclosingRun(env)?.directory;
  const directories = env.PATH?.split(delimiter).filter((one) => one !== outer) ?? [];
  const program = findProgram(directories, name);
  if (!program) return {};
  const own = dirname(write(name, `#!/bin/sh\n${script(shellQuoted(program))}\n`, 0o700));
  return { PATH: [own, ...directories.filter((one) => one !== own)].join(delimiter) };
}

export function findProgram(directories: readonly string[], name: string): string | undefined {
  return directories.map((directory) => join(directory, name)).find(isExecutable);
}

export function shellQuoted(text: string): string {
  return `'${text.replaceAll("'", `'\\''`)}'`;
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}
