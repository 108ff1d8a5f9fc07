import './account.js';
import { appendFileSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Config, Errors, run, settings, type Interfaces } from '@oclif/core';
import { asSemelError, diskError, systemCode } from '../errors.js';
import { PACKAGE_ROOT } from '../protocol/build.js';
import { ReaderGone } from '../client/output/sink.js';
import { beforeDashes } from './foreign-flags.js';
import { printError, printJson, raiseExitCode } from './terminal.js';
import { usageError } from './usage-error.js';

/** Runs one command line. It never calls `process.exit`, which would cut piped output short. */
export async function main(typed: string[]): Promise<void> {
  const argv = withJsonAfterCommand(typed);
  let config: Config | undefined;
  try {
    config = await loadConfig(argv);
    watchOutput();
    await run(argv, config);
    if (argv[0]?.startsWith('autocomplete')) completeFileNames(config);
  } catch (thrown) {
    if (thrown instanceof ReaderGone) return;
    if (thrown instanceof Errors.ExitError) return void (process.exitCode = thrown.oclif.exit);
    const error =
      thrown instanceof Error && 'oclif' in thrown
        ? usageError(thrown, argv, config)
        : asSemelError(thrown);
    raiseExitCode(error);
    if (beforeDashes(argv).includes('--json')) printJson({ error });
    else printError(error);
  }
}

/** oclif wants the command first, though its help calls `--json` a global flag. */
function withJsonAfterCommand(argv: string[]): string[] {
  if (argv[0] !== '--json' || argv.length === 1) return argv;
  const end = beforeDashes(argv).length;
  return [...argv.slice(1, end), '--json', ...argv.slice(end)];
}

function loadConfig([first = '--help']: string[]): Promise<Config> {
  settings.enableAutoTranspile = false;
  const text = readFileSync(`${PACKAGE_ROOT}package.json`, 'utf8');
  const pjson = JSON.parse(text) as Interfaces.PJSON;
  // Finding the plugins takes time, and they only add help and completion.
  if (!/^(-|help|autocomplete)/.test(first)) pjson.oclif.plugins = undefined;
  return Config.load({ root: PACKAGE_ROOT, pjson, userPlugins: false, devPlugins: false });
}

/** A reader that has had enough, as `head` does, is no failure. A full disk is. */
function watchOutput(): void {
  process.stderr.on('error', () => undefined);
  process.stdout.removeAllListeners('error').on('error', (cause) => {
    if (systemCode(cause) === 'EPIPE' || process.exitCode) return;
    const error = diskError('write to standard output', cause);
    raiseExitCode(error);
    printError(error);
  });
}

/** The plugin's bash script offers only commands and flags. zsh's falls back on file names itself. */
function completeFileNames({ bin, cacheDir }: Config): void {
  const script = join(cacheDir, 'autocomplete', 'functions', 'bash', `${bin}.bash`);
  const line = `complete -o default -F _${bin}_autocomplete ${bin}\n`;
  if (!existsSync(script) || readFileSync(script, 'utf8').endsWith(line)) return;
  appendFileSync(script, line);
}
