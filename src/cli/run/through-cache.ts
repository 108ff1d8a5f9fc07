import { setTimeout as sleep } from 'node:timers/promises';
import { DaemonClient } from '../../client/client.js';
import type { Directories } from '../../client/directories.js';
import { enclosingRun, outsideRun } from '../../client/enclosing-run.js';
import { push } from '../../client/push.js';
import { asSemelError, hasCode } from '../../errors.js';
import { printable } from '../../formats/printable.js';
import type { NetworkSettings } from '../../protocol/fetch.js';
import type { RunReport } from '../../protocol/run.js';
import { Progress } from '../progress.js';
import { paint, printLine, warn } from '../terminal.js';
import { runChild, type Exit } from './child.js';
import { gitSettings } from './client-settings.js';
import { RunEnvironment } from './environment.js';
import { javaHasOwnStore } from './java.js';
import { readLocks } from './locks.js';
import { readTrust } from './own-trust.js';
import { RunTotals } from './report.js';
import { RunSession } from './session.js';

const HEAD_START_MS = 5;

export interface RunSettings {
  network: NetworkSettings;
  tunnel: string[];
  lockFiles: string[];
  offline: boolean;
  preferOffline: boolean;
}

/** Runs a command with its downloads going through the cache. Inside another run, that one's flags hold too. */
export async function runThroughCache(
  command: string[],
  settings: RunSettings,
  directories: Directories,
): Promise<{ exit: Exit; report: RunReport }> {
  const [outer, env] = [enclosingRun(), outsideRun()];
  const offline = settings.offline || (outer?.offline ?? false);
  const preferOffline = settings.preferOffline || outer?.preferOffline;
  const tunnel = [...(outer?.tunnel ?? []), ...settings.tunnel];
  const { network, lockFiles } = settings;
  const [git, cacert] = [gitSettings(env), network.ca];
  const trust = readTrust(env, git, { command, cacert });
  if (!offline && javaHasOwnStore(env))
    warnWithHint('Java has a trust or key store of its own, so its downloads are not cached');

  const request = {
    network,
    tunnel,
    undecrypted: trust.undecrypted,
    authorities: trust.common.join(''),
    offline,
    preferOffline,
    hasLocks: lockFiles.length > 0,
    inside: outer?.password,
  };
  const session = await RunSession.open(directories, request, warnWithHint).catch(
    (error: unknown) => {
      if (offline || !hasCode(error, 'disk', 'disk-full', 'daemon')) throw error;
      warnWithHint(`running without the cache: ${error.message}`, error.hint);
    },
  );
  if (!session)
    return { exit: await runChild(command, process.env), report: new RunTotals().report };

  let exit: Exit;
  let report: RunReport;
  try {
    const options = { offline, preferOffline, tunnel, trust, git, cacert };
    const environment = new RunEnvironment(env, session.port, options);
    const ended = runChild(command, environment.variables).finally(() => environment.remove());
    // Lock files are read while the command starts, and not at all if it has ended by then.
    if (request.hasLocks && !(await Promise.race([ended, sleep(HEAD_START_MS)])))
      await session.sendLocks(await readLocks(lockFiles, { command, env }, warnWithHint));
    exit = await ended;
  } finally {
    report = await session.end();
  }
  // Whoever ended the command with a signal wants us gone too.
  if (!offline && exit.code <= 128) await awaitUploads(network, directories);
  return { exit, report };
}

/** A CI runner vanishes when its command ends. The exit code stays the command's. */
async function awaitUploads(network: NetworkSettings, directories: Directories): Promise<void> {
  try {
    await Progress.during({ quiet: false }, (progress) =>
      push(new DaemonClient(directories), { network, pending: true }, progress.track('uploading')),
    );
  } catch (error) {
    const { code, message, hint } = asSemelError(error);
    // Each request has warned of faulty settings already.
    if (code !== 'bad-config') warnWithHint(`uploads are unfinished: ${message}`, hint);
  }
}

function warnWithHint(message: string, hint?: string): void {
  warn(`semel: ${message}`);
  if (hint) printLine(paint('dim', `   hint: ${printable(hint)}`, process.stderr), process.stderr);
}
