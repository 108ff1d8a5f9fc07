import { quoted } from '../../formats/printable.js';
import { fromBytes, toBytes } from '../bytes.js';
import { compilePcre } from '../names/pcre.js';
import { cannotTell, type Place } from '../place.js';

const PARTLY_CASELESS = /(?!^\^?\(\?[ms]*i[ms]*\))(?<!^\^)\(\?[ms]*i|\(\?[ms]*i[ms]*:/;

/** The regex of a `location`, `map`, `if` or `rewrite`. */
export interface Regex {
  source: string;
  caseless: boolean;
  place: Place;
}

/** `modifier` is `~` or `~*`, with or without a `!` before it. */
export function regexAfter(modifier: string, source: string, place: Place): Regex {
  return { source, caseless: modifier.endsWith('*'), place };
}

/** The captures by number and by name, if it matches. `subject` is bytes. */
export function matchRegex(regex: Regex, subject: string): Map<string, string> | undefined {
  const { source, caseless, place } = regex;
  try {
    const captures = compilePcre(toBytes(source), { caseless }).match(subject);
    const doubt = whyPcreMayDiffer(regex, subject, captures !== undefined);
    if (doubt === undefined) return captures;
    throw cannotTell(place, `${quoted(source)} on ${quoted(fromBytes(subject))}: ${doubt}`);
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    throw cannotTell(place, `the regex ${quoted(source)}: ${error.message}`);
  }
}

/** The translation to JavaScript is exact for host names. A path or a header can hold more. */
function whyPcreMayDiffer(regex: Regex, subject: string, matched: boolean): string | undefined {
  const { source, caseless } = regex;
  if (/[\r\n]/.test(subject)) return 'the text has a line break';
  if (subject.includes('\xa0') && /\\s|:space:/i.test(source)) return 'the text has the byte A0';
  const caseMatters = matched && !caseless && /[A-Z]/.test(source + subject);
  return caseMatters && PARTLY_CASELESS.test(source) ? 'only a part of it ignores case' : undefined;
}
