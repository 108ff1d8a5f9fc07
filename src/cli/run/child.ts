import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, fstatSync, lstatSync } from 'node:fs';
import { constants } from 'node:os';
import { delimiter, join } from 'node:path';
import { isatty } from 'node:tty';
import { getSystemErrorMap } from 'node:util';
import { messageOf, orNothing, systemCode } from '../../errors.js';
import { quoted } from '../../formats/printable.js';
import { printError } from '../terminal.js';
import { textOf } from './client-setup.js';

const FROM_THE_KEYBOARD: NodeJS.Signals[] = ['SIGINT', 'SIGQUIT'];
const PASSED_ON: NodeJS.Signals[] = [
  ...FROM_THE_KEYBOARD,
  'SIGTERM',
  'SIGHUP',
  'SIGUSR1',
  'SIGUSR2',
];
/** How many descriptors Node's event loops open at its start. They take the lowest free numbers. */
const OPENED_AT_START = 14;

export interface Exit {
  /** As a shell would give it. */
  code: number;
  /** Ctrl-C ended it. A shell stops its script only if its own child ends the same way. */
  wasInterrupted: boolean;
}

/** Runs a command on our own streams, and passes signals on to it. */
export async function runChild(
  [program = '', ...args]: string[],
  env: NodeJS.ProcessEnv,
): Promise<Exit> {
  let child: ChildProcess | undefined;
  const passOn = (signal: NodeJS.Signals): void => {
    // A terminal sends its signals to the command too, and many take a second one for "at once".
    if (!FROM_THE_KEYBOARD.includes(signal) || !isInForeground()) child?.kill(signal);
  };
  for (const signal of PASSED_ON) process.on(signal, passOn);
  try {
    // Node throws some failures here, and emits the others.
    child = spawn(program, args, { env, stdio: inheritedDescriptors(args) });
    await once(child, 'exit');
    const { exitCode, signalCode } = child;
    const code = signalCode ? 128 + constants.signals[signalCode] : (exitCode ?? 1);
    return { code, wasInterrupted: signalCode === 'SIGINT' && isInForeground() };
  } catch (error) {
    const isMissing = systemCode(error) === 'ENOENT' || isNowhereInPath(program, env);
    const known = [...getSystemErrorMap().values()].find(([code]) => code === systemCode(error));
    const why = known?.[1] ?? messageOf(error);
    printError({
      code: 'usage',
      message: `cannot run ${quoted(program)}: ${isMissing ? 'there is no such command' : why}`,
      hint: "For a pipe, a variable or a shell's built-in, write semel run -- sh -c '…'.",
    });
    return { code: isMissing ? 127 : 126, wasInterrupted: false };
  } finally {
    for (const signal of PASSED_ON) process.off(signal, passOn);
  }
}

/** One directory that may not be searched makes the system's answer "permission denied". A shell passes it over. */
function isNowhereInPath(program: string, { PATH }: NodeJS.ProcessEnv): boolean {
  if (PATH === undefined || program.includes('/')) return false;
  return !PATH.split(delimiter).some((directory) => existsSync(join(directory, program)));
}

function isInForeground(): boolean {
  if (![0, 1, 2].some(isatty)) return false;
  // proc(5): after the name come state, parent, group, session, terminal and the terminal's group.
  const [, , group, , , foreground] = textOf('/proc/self/stat').replace(/.*\) /s, '').split(' ');
  return group === foreground;
}

/**
 * Node would keep all but the first three to itself. Those that follow without a gap were open
 * before its own, such as make's job server; `7>file` lies among those of its event loops; `<(…)`
 * names its descriptor in an argument.
 */
function inheritedDescriptors(args: string[]): (number | 'ignore')[] {
  const inherited = [0, 1, 2];
  if (process.platform === 'linux') {
    while (isStream(inherited.length)) inherited.push(inherited.length);
    for (let fd = inherited.length; fd < inherited.length + OPENED_AT_START; fd++)
      if (isStream(fd) && !isOwnPipe(fd)) inherited.push(fd);
  }
  const named = args.map((arg) => Number(/\/dev\/fd\/(\d{1,3})$/.exec(arg)?.[1])).filter(isStream);
  const all = [...inherited, ...named];
  return Array.from({ length: Math.max(...all) + 1 }, (_, fd) =>
    all.includes(fd) ? fd : 'ignore',
  );
}

/** False for Node's first descriptor, which is its epoll. */
function isStream(descriptor: number): boolean {
  const stats = orNothing(() => fstatSync(descriptor));
  if (!stats) return false;
  return stats.isFile() || stats.isFIFO() || stats.isSocket() || stats.isCharacterDevice();
}

/** An event loop holds both ends of its pipe. Without /proc, any pipe may be one. */
function isOwnPipe(descriptor: number): boolean {
  const pipe = fstatSync(descriptor);
  // proc(5): the mode of the link is that of the access.
  const accessOf = (fd: number): number | undefined =>
    lstatSync(`/proc/self/fd/${fd}`, { throwIfNoEntry: false })?.mode;
  if (!pipe.isFIFO()) return false;
  if (accessOf(descriptor) === undefined) return true;
  return Array.from({ length: descriptor + OPENED_AT_START }, (_, fd) => fd).some(
    (fd) => isStream(fd) && fstatSync(fd).ino === pipe.ino && accessOf(fd) !== accessOf(descriptor),
  );
}
