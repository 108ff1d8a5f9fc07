import { SemelError } from '../errors.js';
import { nearName } from './nearest-name.js';
import { decodeText, isGarbled, NOT_UTF8 } from './text.js';

export const MAX_NETRC_BYTES = 1024 * 1024;
const TOKEN = /"((?:[^"\\]|\\.)*)"|\S+/g;
const ESCAPES: Partial<Record<string, string>> = { n: '\n', r: '\r', t: '\t' };
const KEYWORDS_WITH_VALUE = [
  'machine',
  'login',
  'user',
  'password',
  'passwd',
  'account',
  'port',
  'protocol',
];

const KEYWORDS = [...KEYWORDS_WITH_VALUE, 'default', 'macdef'];

export interface NetrcEntry {
  /** Lower-case; absent in the `default` entry. */
  machine?: string;
  login?: string;
  password?: string;
}

/** Messages never quote the file: any word of it may be a password. */
export function parseNetrc(bytes: Uint8Array, origin: string): NetrcEntry[] {
  const refuse = (problem: string) =>
    new SemelError('bad-input', `${origin}${problem}`, {
      hint: 'An entry reads: machine example.org login NAME password "SECRET".',
    });
  if (bytes.length > MAX_NETRC_BYTES) throw refuse(` is over ${MAX_NETRC_BYTES} bytes long`);
  const entries: NetrcEntry[] = [];
  let awaiting: { keyword: string; line: number } | undefined;
  let inMacro = false;
  for (const [index, text] of decodeText(bytes).split('\n').entries()) {
    const line = index + 1;
    inMacro &&= text.trim() !== '';
    if (inMacro || text.trimStart().startsWith('#')) continue;
    const words = wordsOf(text);
    if (!awaiting && entries.length > 0 && isOtherToolsSetting(words)) continue;
    for (const word of words) {
      const keyword = word.toLowerCase();
      if (awaiting) {
        if (isGarbled(word)) throw refuse(`, line ${line}: ${NOT_UTF8}`);
        assign(entries, awaiting.keyword, word);
        awaiting = undefined;
      } else if (KEYWORDS_WITH_VALUE.includes(keyword)) {
        awaiting = { keyword, line };
      } else if (keyword === 'default') {
        entries.push({});
      } else if (keyword === 'macdef' || word.startsWith('#')) {
        inMacro = keyword === 'macdef';
        break;
      } else {
        throw refuse(`, line ${line}: expected machine, default, login or password`);
      }
    }
  }
  if (awaiting) throw refuse(`, line ${awaiting.line}: ${awaiting.keyword} has no value`);
  return entries;
}

/** A line such as Heroku's `method interactive`. A misspelt keyword of ours is still a mistake. */
function isOtherToolsSetting([name = '', ...values]: string[]): boolean {
  const keyword = name.toLowerCase();
  return values.length === 1 && !KEYWORDS.includes(keyword) && !nearName(keyword, KEYWORDS);
}

function wordsOf(line: string): string[] {
  return Array.from(
    line.matchAll(TOKEN),
    ([word, inQuotes]) =>
      inQuotes?.replace(/\\(.)/g, (_, one: string) => ESCAPES[one] ?? one) ?? word,
  );
}

function assign(entries: NetrcEntry[], keyword: string, value: string): void {
  const entry = entries.at(-1);
  if (keyword === 'machine') entries.push({ machine: value.toLowerCase() });
  else if (entry && ['login', 'user'].includes(keyword)) entry.login = value;
  else if (entry && ['password', 'passwd'].includes(keyword)) entry.password = value;
}
