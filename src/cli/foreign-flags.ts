import { SemelError } from '../errors.js';
import { ADVICE, NEEDLESS } from './foreign-flag-advice.js';
import { beforeDashes } from './argv.js';

/** A word of the command line with the one after it. */
const MISREAD: [RegExp, string][] = [
  [
    /^-k ?\d+[kKmM]?( |$)/,
    "-k is curl's, and turns off certificate checks. aria2c's is not needed: leave it out.",
  ],
  [
    /^-x ?[a-z\d][\w.-]*[:@]/,
    "-x is aria2c's, the number of connections. For curl's write --proxy URL.",
  ],
  [/^-[46] /, 'IPv4 and IPv6 are both tried: leave it out.'],
  [/^--(continue|quiet)=/, 'Write it without a value to turn it on, or leave it out.'],
  [
    /^--location https?:/i,
    '--location names a country. Redirects are always followed: leave it out.',
  ],
];

const STANDARD_OUTPUT = 'For standard output add -o -.';

/** semel's spelling of each flag, which may be a cluster of letters or carry its value. */
export function adviceOn(flags: string[], isOwn: (letter: string) => boolean): string[] {
  const advice = flags.flatMap((flag) => {
    if (/^-[a-zA-Z]*O-$/.test(flag)) return [`${flag}: Write -o - for standard output.`];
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

/** A command line of curl's without -o or -O expects the bytes on standard output. */
export function curlOutputAdvice(flags: string[], argv: string[]): string[] {
  const isCurl = flags.some((flag) => /^(-[a-zA-Z]*[fsS][a-zA-Z]*|--silent|--fail)$/.test(flag));
  const namesFile = argv.some((word) => /^(-[a-zA-Z]*[oO]|--output|--remote-name)/.test(word));
  return isCurl && !namesFile ? [STANDARD_OUTPUT] : [];
}

function partsOf(flag: string, isOwn: (letter: string) => boolean): string[] {
  const [name = ''] = flag.split('=', 1);
  if (name.startsWith('--') || lookUp(name)) return [name];
  const letters = /^-([a-zA-Z#]{1,6})(?![a-zA-Z./:])/.exec(name)?.[1] ?? name.charAt(1);
  return Array.from(letters, (letter) => `-${letter}`).filter((one) => !isOwn(one.slice(1)));
}

function lookUp(flag: string): string | undefined {
  const reason = rowFor(flag, NEEDLESS);
  return reason ? `${reason}: leave it out.` : rowFor(flag, ADVICE);
}

function rowFor(flag: string, table: [flags: string, text: string][]): string | undefined {
  return table.find(([flags]) => flags.split(' ').includes(flag))?.[1];
}

/** Habits that oclif would misread without complaint. aria2c's -k1M must not turn off certificate checks. */
export function refuseMisreadFlags(argv: string[]): void {
  for (const [index, word] of beforeDashes(argv).entries()) {
    const typed = `${word} ${argv[index + 1] ?? ''}`;
    const [, hint] = MISREAD.find(([pattern]) => pattern.test(typed)) ?? [];
    if (hint === undefined) continue;
    const flag = word.replace(/(?<=^-x).*|=.*/s, '');
    throw new SemelError('usage', `${flag} is not used in this way`, { hint });
  }
}
