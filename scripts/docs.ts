import { readFile, writeFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import type { Command, Interfaces } from '@oclif/core';
import { format } from 'prettier';

type Flag = Command.Flag.Cached;

/** A flag or an argument, and its line in a list. */
interface Item {
  name: string;
  text: string;
}

export const PAGE = new URL('../docs/commands.md', import.meta.url);
const MANIFEST = new URL('../oclif.manifest.json', import.meta.url);
const MARKER = '<!-- `npm run docs` writes what follows, from src/commands/. -->';

/** Commands that are not named here follow, by name. */
const FIRST = [
  'fetch',
  'prefetch',
  'mirror',
  'ranges',
  'lookup',
  'digest',
  'cache-key',
  'inspect-trie',
];

/** The page that says more of a command than its description does. */
const GUIDES: Record<string, string> = {
  fetch: 'getting-started.md',
  prefetch: 'prefetch.md',
  mirror: 'mirror.md',
  run: 'run.md',
  dashboard: 'dashboard.md',
  'daemon:ca': 'proxy.md#installing-the-authority',
};

/** The page's written head, and then the commands of the last build. */
export async function renderPage(): Promise<string> {
  const [head] = (await readFile(PAGE, 'utf8')).split(MARKER);
  const manifest: Interfaces.Manifest = JSON.parse(await readFile(MANIFEST, 'utf8'));
  const rank = ({ id }: Command.Cached): number =>
    FIRST.includes(id) ? FIRST.indexOf(id) : FIRST.length;
  const commands = Object.values(manifest.commands).sort(
    (a, b) => rank(a) - rank(b) || (a.id < b.id ? -1 : 1),
  );
  const network = Object.values(manifest.commands.fetch?.flags ?? {}).filter(isNetworkFlag);
  const blocks = [
    head,
    MARKER,
    ...commands.flatMap((command) => describe(command, commands, network)),
    '## Network flags',
    network.map(flagItem).join('\n'),
  ];
  return format(blocks.filter(Boolean).join('\n\n'), { parser: 'markdown' });
}

/** A flag or argument that several commands share is explained under the first of them. */
function describe(command: Command.Cached, all: Command.Cached[], network: Flag[]): string[] {
  const items = itemsOf(command);
  const firstWith = (item: Item): Command.Cached =>
    all.find((other) => itemsOf(other).some(({ text }) => text === item.text)) ?? command;
  const borrowed = all.flatMap((other) => {
    const names = items.filter((item) => firstWith(item) === other).map(({ name }) => name);
    if (other === command || names.length === 0) return [];
    const link = `[${nameOf(other)}](#${other.id.replaceAll(':', '-')})`;
    return `As for ${link}: ${names.map((name) => `\`${name}\``).join(', ')}.`;
  });
  return [
    `## ${nameOf(command)}`,
    ...usageOf(command),
    summaryOf(command),
    items
      .filter((item) => firstWith(item) === command)
      .map(({ text }) => text)
      .join('\n'),
    [...borrowed, networkNote(flagsOf(command).filter(isNetworkFlag), network)].join(' '),
  ];
}

function summaryOf({ id, summary = '', description = '' }: Command.Cached): string {
  return id in GUIDES ? `[${prose(summary)}](${GUIDES[id]})` : prose(`${summary} ${description}`);
}

function nameOf(command: Command.Cached): string {
  return command.id.replaceAll(':', ' ');
}

function flagsOf(command: Command.Cached): Flag[] {
  return Object.values(command.flags).filter((flag) => !flag.hidden && flag.name !== 'json');
}

function itemsOf(command: Command.Cached): Item[] {
  return [
    ...Object.values(command.args).map((argument) => {
      const name = argument.name.toUpperCase();
      return { name, text: listItem(name, argument.description) };
    }),
    ...flagsOf(command)
      .filter((flag) => !isNetworkFlag(flag))
      .map((flag) => ({ name: `--${flag.name}`, text: flagItem(flag) })),
  ];
}

function networkNote(taken: Flag[], all: Flag[]): string {
  if (taken.length === 0) return '';
  const link = '[network flags](#network-flags)';
  if (taken.length === all.length) return `It takes the ${link}.`;
  return `Of the ${link}, it takes only ${taken.map(({ name }) => `\`--${name}\``).join(' and ')}.`;
}

/** Nothing for a command without arguments, whose heading says it all. */
function usageOf(command: Command.Cached): string[] {
  const args = Object.values(command.args).map((argument) => {
    const repeats = argument.multiple || command.strict === false;
    const word = argument.name.toUpperCase() + (repeats ? '...' : '');
    return argument.required ? word : `[${word}]`;
  });
  if (args.length === 0) return [];
  const lines = [command.usage ?? [nameOf(command), ...args].join(' ')].flat();
  return lines.map((line) => `\`semel ${line.replace(' [FLAGS]', '')}\``);
}

function isNetworkFlag(flag: Flag): boolean {
  return flag.helpGroup === 'NETWORK';
}

function flagItem(flag: Flag): string {
  return listItem(spellingOf(flag), meaningOf(flag));
}

function spellingOf(flag: Flag): string {
  const short = flag.char ? `-${flag.char}, ` : '';
  if (flag.type === 'boolean') return `${short}--${flag.allowNo ? '[no-]' : ''}${flag.name}`;
  return `${short}--${flag.name} ${flag.helpValue ?? 'VALUE'}${flag.multiple ? '...' : ''}`;
}

function meaningOf(flag: Flag): string {
  const summary = flag.summary ?? flag.description ?? '';
  if (flag.type === 'boolean') return summary;
  return [
    summary,
    flag.options && `One of ${flag.options.join(', ')}.`,
    flag.default !== undefined && `Default: ${flag.default}.`,
  ]
    .filter(Boolean)
    .join(' ');
}

function listItem(spelling: string, meaning = ''): string {
  return `- \`${spelling}\`: ${prose(meaning)}`;
}

/** Help is plain text, in which Markdown would find emphasis, tags and mathematics. */
function prose(text: string): string {
  return text.replace(
    /`[^`]*`|(?<!\S)(--?[a-z][a-z-]*|\$\w+)|([*<])/gi,
    (whole, word?: string, special?: string) =>
      word ? `\`${word}\`` : special ? `\\${special}` : whole,
  );
}

if (process.argv[1] === fileURLToPath(import.meta.url)) await writeFile(PAGE, await renderPage());
