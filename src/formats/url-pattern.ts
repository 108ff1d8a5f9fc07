import { unescape } from 'node:querystring';
import picomatch from 'picomatch';
import { redactUrl, withoutUserinfo } from '../http/url.js';
import { checkGlob } from './glob.js';

const MAX_WORDS = 8;
const MAX_LITERALS = 3;
const MAX_LITERAL_LENGTH = 100;

/** Chooses among the URLs of cached files. It sees them as listings show them, without query values. */
export interface UrlPattern {
  matches: (url: string) => boolean;
  /** Every URL that matches has these, in some case, unless it is percent-encoded. */
  literals: string[];
}

/** A glob over the file's name, the end of its path or its whole URL, decoded or not. A star crosses slashes. */
export function globPattern(glob: string): UrlPattern {
  const text = checkGlob(glob).normalize();
  const matches = compile(text);
  return { matches: (url) => spellingsOf(url).some(matches), literals: literalsIn(text) };
}

/** For looking only: the same globs in any case, or else words that each match or occur in the URL. */
export function searchPattern(query: string): UrlPattern {
  const typed = query.trim().split(/\s+/).map(withoutUserinfo).join(' ');
  const text = typed.toLowerCase().normalize();
  const whole = compile(text);
  const words = text
    .split(' ', MAX_WORDS)
    .map((word) => ({ word, asGlob: word === text ? undefined : compile(word) }));
  const matches = (url: string): boolean => {
    const spellings = spellingsOf(url).map((one) => one.toLowerCase());
    return (
      url === typed ||
      spellings.some(whole) ||
      words.every(({ word, asGlob }) =>
        spellings.some((one) => one.includes(word) || asGlob?.(one)),
      )
    );
  };
  return { matches, literals: literalsIn(words.map(({ word }) => word).join(' ')) };
}

function spellingsOf(url: string): string[] {
  const shown = url.includes('?') ? redactUrl(url) : url;
  const [address = ''] = shown.split('?', 1);
  const spellings = [address, address.slice(address.lastIndexOf('/') + 1)];
  if (shown !== address) spellings.push(shown);
  if (!shown.includes('%')) return spellings;
  return [...spellings, ...spellings.map((one) => unescape(one).normalize())];
}

function compile(glob: string): (text: string) => boolean {
  const isPath = glob.includes('/') && !/^\*|:\/\//.test(glob);
  const anchored = isPath ? `*/${glob.replace(/^\/+/, '')}` : glob;
  // Picomatch gives these a meaning, but in a file's name they are ordinary.
  const escaped = anchored.replace(/\\.|[()|"+@]/g, (one) => (one.length > 1 ? one : `\\${one}`));
  if (!/[*?[{\\]/.test(escaped)) return (text) => text === glob;
  checkGlob(glob);
  const matches = picomatch(escaped, { bash: true, dot: true, nonegate: true });
  return (text) => text === glob || matches(text);
}

/** The longest runs of letters and digits outside brackets and braces. */
function literalsIn(glob: string): string[] {
  const runs = glob.replace(/\\.|[[{].*[\]}]/gs, ' ').match(/[a-z\d]+/gi) ?? [];
  return runs
    .sort((a, b) => b.length - a.length)
    .slice(0, MAX_LITERALS)
    .map((run) => run.slice(0, MAX_LITERAL_LENGTH));
}
