import { stripVTControlCharacters } from 'node:util';
import type { Command, Config } from '@oclif/core';
import { SemelError } from '../errors.js';
import { nearName } from '../formats/nearest-name.js';
import { isHttpUrl } from '../http/url.js';
import { adviceOn } from './foreign-flags.js';

/** What other tools call a command. */
const SYNONYMS = new Map([
  ['ls', ['list', 'cache list']],
  ['dir', ['list']],
  ['show', ['list', 'status']],
  ['info', ['stats', 'status']],
  ['du', ['stats']],
  ['size', ['stats']],
  ['rm', ['purge', 'cancel']],
  ['remove', ['purge', 'cancel']],
  ['delete', ['purge', 'cancel']],
  ['prune', ['gc']],
  ['get', ['fetch']],
  ['download', ['fetch']],
]);

/** oclif's errors are all about usage. They come as several lines, which become one. */
export function usageError(thrown: Error, argv: string[], config: Config | undefined): SemelError {
  const message = stripVTControlCharacters(thrown.message)
    .replace(/See more help with --help|The following errors? occurred:|\n\nNote:.*/gs, '')
    .replace(/^(Missing) \d+ required args?:\n(\S+).*/s, '$1 the $2 argument')
    .replace(/^Parsing (\S+)\s+E/, '$1: e')
    .replace(/\s+/g, ' ')
    .trim()
    .replace(/^[A-Z]/, (letter) => letter.toLowerCase());
  const topic = [argv.slice(0, 2).join(':'), argv[0] ?? ''].find(
    (id) => config?.findCommand(id) ?? config?.findTopic(id),
  );
  const help = `See \`${['semel', ...(topic?.split(':') ?? []), '--help'].join(' ')}\`.`;

  if (/^command .* not found\.?$/.test(message)) return unknownCommand(argv, config, help);
  // oclif gives mirror's only argument to its last, though a URL can only be the first.
  if (topic === 'mirror' && message === 'missing the url argument' && argv.some(isHttpUrl))
    return new SemelError('usage', 'missing the dir argument', { hint: help });
  const flags = Object.values(config?.findCommand(topic ?? '')?.flags ?? {});
  const [, unknown] = /^nonexistent flags?: (.*)/.exec(message) ?? [];
  if (unknown !== undefined) return unknownFlags(unknown.split(', '), flags, help);
  const repeatable = flagWithTwoValues(
    argv,
    flags,
    /^unexpected arguments?: ([^\s,]+)/.exec(message)?.[1],
  );
  return new SemelError('usage', message, {
    hint: repeatable ? `Write ${repeatable} before each of its values. ${help}` : help,
  });
}

/** As in `--arch amd64 arm64`. */
function flagWithTwoValues(
  argv: string[],
  own: Command.Flag.Cached[],
  second: string | undefined,
): string | undefined {
  if (second === undefined) return undefined;
  const repeatable = own.filter((flag) => flag.type === 'option' && flag.multiple);
  return argv.findLast(
    (word, index) =>
      repeatable.some(({ name }) => word === `--${name}`) && argv[index + 2] === second,
  );
}

function unknownFlags(typed: string[], own: Command.Flag.Cached[], help: string): SemelError {
  // A value may be a password.
  const names = typed.map((flag) => flag.replace(/=.*|(?<=^-[a-zA-Z]{1,6})[^a-zA-Z-].*/s, ''));
  const message = `nonexistent flag${names.length > 1 ? 's' : ''}: ${names.join(', ')}`;
  const isDownload = own.some(({ name }) => name === 'refresh');
  const advice = isDownload
    ? adviceOn(names, (letter) => own.some(({ char }) => char === letter))
    : [];
  const spellings = own.map(({ name }) => name);
  const nearest = /^--./.test(names[0] ?? '') && nearName(names[0]?.slice(2) ?? '', spellings);
  if (advice.length === 0 && nearest) advice.push(`The nearest is --${nearest}.`);
  return new SemelError('usage', message, { hint: [...advice, help].join(' ') });
}

/** oclif takes the arguments for part of the name, so the name is read from the command line. */
function unknownCommand(argv: string[], config: Config | undefined, help: string): SemelError {
  const [first = '', second = ''] = argv[0] === 'help' ? argv.slice(1) : argv;
  if (first.includes('://') || (first.startsWith('-') && argv.some(isHttpUrl))) {
    const hint = `To download it, write \`semel fetch URL\`. ${help}`;
    return new SemelError('usage', 'a URL is not a semel command', { hint });
  }
  if ([first, second].includes('restart')) {
    const hint = 'Run `semel daemon stop`, and then `semel daemon start`.';
    return new SemelError('usage', 'there is no restart command', { hint });
  }
  const topic = config?.findTopic(first) ? `${first} ` : '';
  const word = topic ? second : first;
  const typed = topic + word;
  // The topic is left out of the comparison, or any two short words after it would be near.
  const names = (config?.commandIDs ?? [])
    .map((id) => id.replaceAll(':', ' '))
    .filter((name) => name.startsWith(topic))
    .map((name) => name.slice(topic.length));
  const meant = SYNONYMS.get(word)?.find((name) => names.includes(name));
  const near = meant ?? (/^[a-z]/i.test(word) && nearName(word, names));
  const nearest = near && topic + near;
  return new SemelError('usage', `"${typed}" is not a semel command`, {
    hint: nearest ? `The nearest is \`semel ${nearest}\`. ${help}` : help,
  });
}
