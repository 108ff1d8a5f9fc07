import { SemelError } from '../errors.js';
import { quoted } from './printable.js';

const MAX_GLOB_LENGTH = 4096;
const MAX_EXPANSIONS = 1000;
const INNERMOST_BRACES = /\{([^{}]*)\}/g;

/** Braces multiply: a short pattern can stand for more than memory holds. */
export function checkGlob(pattern: string): string {
  const problem =
    (pattern.length > MAX_GLOB_LENGTH && `is over ${MAX_GLOB_LENGTH} characters`) ||
    (expansionsOf(pattern) > MAX_EXPANSIONS &&
      `has braces that give over ${MAX_EXPANSIONS} patterns`);
  if (!problem) return pattern;
  throw new SemelError('usage', `the pattern ${quoted(pattern)} ${problem}`, {
    hint: 'Use * in place of a long list, or give several patterns.',
  });
}

/** An overestimate where braces are nested. */
function expansionsOf(pattern: string): number {
  const groups = Array.from(pattern.matchAll(INNERMOST_BRACES), ([, inside = '']) => inside);
  if (groups.length === 0) return 1;
  const outer = expansionsOf(pattern.replace(INNERMOST_BRACES, ''));
  return groups.reduce((product, inside) => product * choicesIn(inside), outer);
}

function choicesIn(inside: string): number {
  const [, from, to] = /^(-?\d+|.)\.\.(-?\d+|.)(?:\.\.-?\d+)?$/.exec(inside) ?? [];
  if (from === undefined || to === undefined) return inside.split(',').length;
  const valueOf = (end: string): number => (/\d/.test(end) ? Number(end) : end.charCodeAt(0));
  return Math.abs(valueOf(to) - valueOf(from)) + 1;
}
