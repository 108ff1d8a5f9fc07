import { stripVTControlCharacters } from 'node:util';
import type { Config } from '@oclif/core';
import { SemelError } from '../errors.js';
import { nearestName } from '../formats/nearest-name.js';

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
  const [, flag] = /^nonexistent flags?: --([\w-]+)/.exec(message) ?? [];
  const flags = Object.keys(config?.findCommand(topic ?? '')?.flags ?? {});
  const nearest = flag && nearestName(flag, flags);
  const hint = nearest ? `The nearest is --${nearest}. ${help}` : help;
  return new SemelError('usage', message, { hint });
}

/** oclif takes the arguments for part of the name, so the name is read from the command line. */
function unknownCommand(argv: string[], config: Config | undefined, help: string): SemelError {
  const [first = '', second = ''] = argv[0] === 'help' ? argv.slice(1) : argv;
  if (first.includes('://')) {
    const hint = `To download it, write \`semel fetch URL\`. ${help}`;
    return new SemelError('usage', 'a URL is not a semel command', { hint });
  }
  const typed = config?.findTopic(first) ? `${first} ${second}` : first;
  const names = config?.commandIDs.map((id) => id.replaceAll(':', ' ')) ?? [];
  const nearest = /^[a-z]/i.test(typed) && nearestName(typed, names);
  return new SemelError('usage', `"${typed}" is not a semel command`, {
    hint: nearest ? `The nearest is \`semel ${nearest}\`. ${help}` : help,
  });
}
