import type { ErrorCode } from '../../errors.js';
import { printable } from '../../formats/printable.js';
import { counted } from '../../formats/units.js';
import { redactUrl } from '../../http/url.js';
import type { Item } from '../../client/fetch/items.js';

const MAX_IN_COMMAND = 10;
const MAX_LISTED = 1000;
/** Their values may be secrets, which no message shows. */
const SECRET_FLAGS = ['header', 'user', 'proxy'];

/** A word of the command line, as oclif parsed it. */
export type Token = { type: 'arg' } | { type: 'flag'; flag: string; input: string };

/** The command without its URLs and lists, or nothing if it cannot be shown. */
export function commandWithoutFiles(
  tokens: Token[],
  declared: Record<string, { type: string }>,
): string | undefined {
  const flags = tokens.filter((token) => token.type === 'flag');
  const isSecret = ({ flag, input }: { flag: string; input: string }): boolean =>
    SECRET_FLAGS.includes(flag) || (input.includes('://') && redactUrl(input) !== input);
  if (flags.some(isSecret)) return undefined;
  const words = flags
    .filter(({ flag }) => flag !== 'input-file')
    .flatMap(({ flag, input }) =>
      declared[flag]?.type === 'boolean' ? [`--${flag}`] : [`--${flag}`, forShell(input)],
    );
  return ['semel fetch', ...words].join(' ');
}

/** Collects the failures of a batch, to list them at its end. */
export class Failures {
  private count = 0;
  private readonly names: string[] = [];
  private areAllPlainUrls = true;

  constructor(private readonly command: string | undefined) {}

  add({ spec, headers = [], directory, listedAt, error }: Item, code: ErrorCode): void {
    const { url, name, claims = [], userMirrors = [] } = spec;
    // A line that could not be read would only fail again.
    if (error) return;
    const shown = url === undefined ? (name ?? '') : redactUrl(url);
    const extras = claims.length + userMirrors.length + headers.length;
    // By itself, a URL whose name was taken would replace the other file of that name.
    this.areAllPlainUrls &&=
      shown === url && extras === 0 && !name && !directory && code !== 'file-exists';
    // URLs that differ only in their queries look alike once those are hidden.
    const place = shown !== url && listedAt ? `  # ${listedAt}` : '';
    if (++this.count <= MAX_LISTED) this.names.push(printable(shown + place));
  }

  /** A command to paste if they are few, or else one a line, as `-i` takes them. */
  lines(): string[] {
    const { count, names, command } = this;
    if (count === 0) return [];
    const [files, them] = [counted(count, 'file'), count === 1 ? 'it' : 'them'];
    if (command && this.areAllPlainUrls && count <= MAX_IN_COMMAND) {
      return [
        `${files} failed. To try ${them} again:`,
        `  ${[command, ...names.map(forShell)].join(' ')}`,
      ];
    }
    return [
      `${files} failed. The same command tries ${them} again, and downloads nothing twice:`,
      ...names.map((name) => `  ${name}`),
      ...(count > names.length ? [`  and ${count - names.length} more; --json lists all`] : []),
    ];
  }
}

function forShell(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${printable(word).replaceAll("'", `'\\''`)}'`;
}
