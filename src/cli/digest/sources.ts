import { existsSync, statSync } from 'node:fs';
import { orNothing, SemelError } from '../../errors.js';
import { checkGlob } from '../../formats/glob.js';
import { quoted } from '../../formats/printable.js';

export interface Source {
  /** A path, a URL or `-`. */
  name: string;
  /** Set for a pattern that matched nothing. */
  error?: SemelError;
}

export function isUrl(argument: string): boolean {
  return /^[a-z][a-z\d+.-]*:\/\//i.test(argument);
}

/** Expands the patterns among the arguments. One that starts with `!` takes files out of the others. */
export async function expandSources(typed: string[]): Promise<Source[]> {
  // An argument that names an existing file is not a pattern, even if it has brackets.
  const isLiteral = (text: string): boolean => text === '-' || isUrl(text) || existsSync(text);
  const patterns = new Set(typed.filter((text) => !isLiteral(text)).map(checkGlob));
  if (patterns.size === 0) return typed.map((name) => ({ name }));

  const { default: glob } = await import('fast-glob');
  const negated = [...patterns].filter((pattern) => /^![^(]/.test(pattern));
  const ignore = negated.map((pattern) => pattern.slice(1));
  const expanded = typed.map(async (name): Promise<Source[]> => {
    if (!patterns.has(name) || name === '' || !glob.isDynamicPattern(name)) return [{ name }];
    if (negated.includes(name)) return [];
    // Links to directories are not followed, since they may form a loop.
    const options = { ignore, followSymbolicLinks: false, onlyFiles: false, suppressErrors: true };
    const matches = (await glob(name, options)).filter((path) => sizeOfFile(path) !== null).sort();
    return matches.length > 0 ? matches.map((match) => ({ name: match })) : [noMatch(name)];
  });
  return (await Promise.all(expanded)).flat();
}

function noMatch(pattern: string): Source {
  const hint = "Patterns are relative to this directory; '**/*.iso' searches below it.";
  return {
    name: pattern,
    error: new SemelError('no-match', `no file matches ${quoted(pattern)}`, { hint }),
  };
}

/** Null unless it is a regular file. */
export function sizeOfFile(path: string): number | null {
  const stats = orNothing(() => statSync(path));
  return stats?.isFile() ? stats.size : null;
}
