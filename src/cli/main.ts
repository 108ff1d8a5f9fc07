import { readFileSync } from 'node:fs';
import { stripVTControlCharacters } from 'node:util';
import { Config, Errors, run, settings, type Interfaces } from '@oclif/core';
import { asSemelError, diskError, SemelError, systemCode } from '../errors.js';
import { PACKAGE_ROOT } from '../protocol/build.js';
import { ReaderGone } from './output/sink.js';
import { printError, printJson, raiseExitCode } from './terminal.js';

/** Runs one command line. It never calls `process.exit`, which would cut piped output short. */
export async function main(argv: string[]): Promise<void> {
  let config: Config | undefined;
  try {
    config = await loadConfig(argv);
    watchOutput();
    await run(argv, config);
  } catch (thrown) {
    if (thrown instanceof ReaderGone) return;
    if (thrown instanceof Errors.ExitError) return void (process.exitCode = thrown.oclif.exit);
    const error = explain(thrown, argv, config);
    raiseExitCode(error);
    if (wantsJson(argv)) printJson({ error });
    else printError(error);
  }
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

function wantsJson(argv: string[]): boolean {
  const end = argv.indexOf('--');
  return (end === -1 ? argv : argv.slice(0, end)).includes('--json');
}

/** oclif's errors are all about usage. They come as several lines, which become one. */
function explain(thrown: unknown, argv: string[], config: Config | undefined): SemelError {
  if (!(thrown instanceof Error && 'oclif' in thrown)) return asSemelError(thrown);
  const message = stripVTControlCharacters(thrown.message)
    .replace(/See more help with --help|The following errors? occurred:|\n\nNote:.*/gs, '')
    .replace(/^(Missing) \d+ required args?:\n(\S+).*/s, '$1 the $2 argument')
    .replace(/^Parsing (\S+)\s+E/, '$1: e')
    .replace(/\s+/g, ' ')
    .trim()
    .replace(/^[A-Z]/, (letter) => letter.toLowerCase())
    .replace(/^command (.*) not found\.?$/, (_, id: string) => {
      return `"${id.replaceAll(':', ' ')}" is not a semel command`;
    });
  const topic = [argv.slice(0, 2).join(':'), argv[0] ?? ''].find(
    (id) => config?.findCommand(id) ?? config?.findTopic(id),
  );
  const help = ['semel', ...(topic?.split(':') ?? []), '--help'].join(' ');
  return new SemelError('usage', message, { hint: `See \`${help}\`.` });
}
