import type { Interfaces } from '@oclif/core';
import { SemelError } from '../errors.js';
import { ACCEPTED, ADVICE, NEEDLESS, QUIET } from './foreign-flag-advice.js';

/** Each pattern is matched against a word of the command line and the word after it. */
const MISREAD: [RegExp, string][] = [
  [
    /^-k ?\d+[kKmM]?( |$)/,
    "-k is curl's, and turns off certificate checks. aria2c's is not needed: leave it out.",
  ],
  [
    /^-x ?[a-z\d][\w.-]*[:@]/,
    "-x is aria2c's, the number of connections. For curl's write --proxy URL.",
  ],
  [/^-s ?\d+( |$)/, "For aria2c's -s write -x N."],
  [/^-[a-zA-Z]*O ?-( |$)/, 'Write -o - for standard output.'],
  [
    /^-[qcNS]*O (?!-|$|[a-z]+:\/\/|\S+\.(meta4|metalink|zsync)$)/,
    "For wget's -O FILE write -o FILE.",
  ],
  [/^-[46] /, 'IPv4 and IPv6 are both tried: leave it out.'],
  [/^--(continue|quiet)=/, 'Write it without a value to turn it on, or leave it out.'],
];

const NAMES_OUTPUT = /^(-[oOdPi]|--(output|remote-name|dir|input-file|dry-run))/;

/** semel's spelling of each flag, which may be a cluster of letters or carry its value. */
export function adviceOn(flags: string[], isOwn: (letter: string) => boolean): string[] {
  const advice = flags.flatMap((flag) => {
    const parts = partsOf(flag, isOwn);
    // A reason for each letter of a cluster would bury what there is to do.
    const needless = parts.filter((part) => parts.length > 1 && rowFor(part, NEEDLESS));
    const others = parts.flatMap((part) => {
      const said = lookUp(part);
      if (said === undefined || needless.includes(part)) return [];
      // A letter with several meanings is named in its advice, as in "For curl's -s write -q".
      return said.includes(`'s ${part} `) ? said : `${part}: ${said}`;
    });
    return needless.length > 0 ? [`Leave out ${needless.join(' and ')}.`, ...others] : others;
  });
  return [...new Set(advice)];
}

function partsOf(flag: string, isOwn: (letter: string) => boolean): string[] {
  const [name = ''] = flag.split('=', 1);
  if (name.startsWith('--') || lookUp(name)) return [name];
  const letters = /^-([a-zA-Z#]{1,6})(?![a-zA-Z./:])/.exec(name)?.[1] ?? name.charAt(1);
  return Array.from(letters, (letter) => `-${letter}`).filter((one) => !isOwn(one.slice(1)));
}

function lookUp(flag: string): string | undefined {
  const reason = rowFor(flag, NEEDLESS);
  const advice = reason ? `${reason}: leave it out.` : rowFor(flag, ADVICE);
  return advice ?? (ACCEPTED.includes(flag) ? 'semel does that anyway: leave it out.' : undefined);
}

function rowFor(flag: string, table: [flags: string, text: string][]): string | undefined {
  return table.find(([flags]) => flags.split(' ').includes(flag))?.[1];
}

/** Habits that oclif would misread without complaint. aria2c's -k1M must not turn off certificate checks. */
function refuseMisreadFlags(argv: string[]): void {
  for (const [index, word] of beforeDashes(argv).entries()) {
    const typed = `${word} ${argv[index + 1] ?? ''}`;
    const [, hint] = MISREAD.find(([pattern]) => pattern.test(typed)) ?? [];
    if (hint === undefined) continue;
    const flag = word.replace(/(?<=^-x).*|=.*/s, '');
    throw new SemelError('usage', `${flag} is not used in this way`, { hint });
  }
}

/** A command line of `fetch`, without the flags of curl and wget that ask for what it does anyway. */
export function inOwnSpelling(argv: string[], own: Interfaces.FlagInput): string[] {
  refuseMisreadFlags(argv);
  const valued = Object.entries(own)
    .filter(([, { type }]) => type === 'option')
    .flatMap(([name, { char, charAliases = [] }]) => [
      `--${name}`,
      ...[char, ...charAliases].map((letter) => `-${letter}`),
    ]);
  const switches = Object.values(own).map(({ char }) => `-${char}`);
  const words = beforeDashes(argv);
  const spelled: string[] = [];
  const flags: string[] = [];
  let isValue = false;
  for (const [index, word] of words.entries()) {
    // Without a country after it, this is curl's flag, and redirects are always followed.
    if (!isValue && word === '--location' && /^(-|\w+:\/\/)/.test(words[index + 1] ?? '-'))
      continue;
    const parts: string[] = isValue ? [] : splitCluster(word, valued, switches);
    flags.push(...parts);
    if (parts.length === 0) spelled.push(word);
    for (const part of parts) {
      if (!ACCEPTED.includes(part)) spelled.push(QUIET.includes(part) ? '-q' : part);
    }
    isValue = valued.includes(parts.at(-1) ?? '');
  }
  const isCurl = flags.some((flag) => QUIET.includes(flag)) || words.some(isCurlCluster);
  if (isCurl && !flags.some((flag) => NAMES_OUTPUT.test(flag))) {
    throw new SemelError('usage', 'with these flags curl would print the file', {
      hint: 'For standard output add -o -; to save the file, -O.',
    });
  }
  return [...spelled, ...argv.slice(words.length)];
}

function isCurlCluster(word: string): boolean {
  return /^-(?=.*[fS])[fSL]{2,}$/.test(word);
}

/** `-fsSLo FILE` is five flags. A word with an unknown letter stays whole, for the error to name. */
function splitCluster(word: string, valued: string[], switches: string[]): string[] {
  if (!/^-./.test(word)) return [];
  if (word.startsWith('--')) return [word];
  const parts: string[] = [];
  for (let at = 1; at < word.length; at += 1) {
    const flag = `-${word.charAt(at)}`;
    // In wget's -Ofile.txt, the letters after -O are a name.
    if (valued.includes(flag))
      return parts.includes('-O') ? [word] : [...parts, `-${word.slice(at)}`];
    if (![...switches, ...ACCEPTED, ...QUIET].includes(flag)) return [word];
    parts.push(flag);
  }
  return parts;
}

/** The words that may be flags: those before `--`. */
export function beforeDashes(argv: string[]): string[] {
  return argv.includes('--') ? argv.slice(0, argv.indexOf('--')) : argv;
}
