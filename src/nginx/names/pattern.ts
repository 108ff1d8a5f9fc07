import { SemelError } from '../../errors.js';
import { quoted } from '../../formats/printable.js';
import { asciiLowerCase } from '../bytes.js';
import { compilePcre, type Pcre } from './pcre.js';

/** Four times what DNS allows. */
const MAX_NAME_LENGTH = 1024;

/** One argument of `server_name`. `name` is lower-case, without the wildcard and its dot. */
export type Pattern =
  | { table: 'exact' | 'tail'; name: string }
  | { table: 'head'; name: string; takesBareName: boolean }
  | { table: 'regex'; regex: Pcre };

export function parsePattern(text: string): Pattern {
  if (text.startsWith('~')) return { table: 'regex', regex: parseRegex(text) };
  const name = asciiLowerCase(text);
  if (name.length > MAX_NAME_LENGTH)
    throw invalid(text, `it is over ${MAX_NAME_LENGTH} characters`);
  if (name.includes('..')) throw invalid(text, 'it has two dots in a row');
  if (name.indexOf('*') !== name.lastIndexOf('*')) throw invalid(text, 'it has more than one *');
  if (['.', '*', '*.'].includes(name)) throw invalid(text, 'it has no name beside the wildcard');
  if (name.startsWith('.')) return { table: 'head', name: name.slice(1), takesBareName: true };
  if (name.startsWith('*.')) return { table: 'head', name: name.slice(2), takesBareName: false };
  if (name.endsWith('.*')) return { table: 'tail', name: name.slice(0, -2) };
  if (name.includes('*')) throw invalid(text, 'a * must be the whole first or last label');
  return { table: 'exact', name };
}

function parseRegex(text: string): Pcre {
  if (text === '~') throw invalid(text, 'the regex is empty');
  if (text.startsWith('~*')) throw invalid(text, '~* is for map and location; plain ~ will do');
  try {
    return compilePcre(text.slice(1), { caseless: /[A-Z]/.test(text) });
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    // V8's wording is "Invalid regular expression: /…/: Unterminated group".
    throw invalid(text, error.message.replace(/^Invalid regular.*: /s, 'its regex is faulty: '));
  }
}

function invalid(text: string, why: string): SemelError {
  return new SemelError('bad-input', `the host pattern ${quoted(text)} is invalid: ${why}`, {
    hint: 'Write example.org, *.example.org, .example.org, example.* or ~REGEX.',
  });
}
