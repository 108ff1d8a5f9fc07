/** What an index says of a package's relations to others. Each list is text, for the format's `parseDependencies`. */
export interface Relations {
  name: string;
  version: string;
  depends: string;
  /** In rpm, the files that the index names too. */
  provides: string;
  /** apt and dnf install these unless they are told not to. */
  recommends?: string;
  /** dnf installs this package along with those. */
  supplements?: string;
  /** It meets the dependencies of packages of other architectures. */
  isForeign?: boolean;
}

/** A package, a virtual package or a file, in some or all versions. */
export interface Capability {
  name: string;
  /** Of `<`, `=` and `>`, those that will do. */
  operator?: string;
  version?: string;
  /** After the colon in apt's `name:any` and `name:i386`. */
  architecture?: string;
}

/** `first` is apt's `a | b`. The others are rpm's; a third operand of `if` or `unless` is its `else`. */
export interface Compound {
  kind: 'first' | 'and' | 'or' | 'if' | 'unless' | 'with' | 'without';
  operands: Dependency[];
}

export type Dependency = Capability | Compound;

const RICH_KINDS = ['and', 'or', 'if', 'unless', 'with', 'without'] as const;
/** Fedora's deepest has five levels. */
const MAX_NESTING = 32;

/** `a (>= 1) | b:any, c` (Debian Policy §7.1). */
export function parseDebianDependencies(text: string): Dependency[] {
  return text.split(',').flatMap((clause): Dependency[] => {
    const operands = clause.split('|').flatMap((alternative): Capability[] => {
      const [, name, architecture, written, version] =
        /^\s*([^\s(:[]+)(?::([^\s([]+))?\s*(?:\(\s*([<=>]+)\s*([^\s)]+))?/.exec(alternative) ?? [];
      // The obsolete `<` and `>` mean `<=` and `>=`.
      const operator = written === '<' || written === '>' ? `${written}=` : written;
      return name ? [{ name, architecture, operator, version }] : [];
    });
    return operands.length > 1 ? [{ kind: 'first', operands }] : operands;
  });
}

/** One on each line, as `a>=1`. */
export function parsePacmanDependencies(text: string): Dependency[] {
  return Array.from(
    text.matchAll(/^([^<=>\s]+)(?:([<=>]+)(\S+))?/gm),
    ([, name = '', operator, version]) => ({ name, operator, version }),
  );
}

/** One on each line, as `a >= 1` or `(a or (b if c))`. */
export function parseRpmDependencies(text: string): Dependency[] {
  return (text.match(/.+/g) ?? []).map((line) => {
    if (line.startsWith('(')) return readRich(wordsOf(line).reverse(), 0);
    const [, name = line, operator, version] = /^(.+) ([<=>]+) (\S+)$/.exec(line) ?? [];
    return { name, operator, version };
  });
}

/** A name may have parentheses of its own, as `libc.so.6()(64bit)` does. */
function wordsOf(rich: string): string[] {
  return rich.match(/[()]|[^\s()](?:[^\s()]|\([^\s()]*\))*/g) ?? [];
}

/** Takes its words from the end of `words`. */
function readRich(words: string[], depth: number): Dependency {
  const name = words.pop() ?? '';
  if (name !== '(' || depth > MAX_NESTING) {
    if (!/^[<=>]+$/.test(words.at(-1) ?? '')) return { name };
    return { name, operator: words.pop(), version: words.pop() };
  }
  const operands = [readRich(words, depth + 1)];
  const kind = RICH_KINDS.find((one) => one === words.at(-1)) ?? 'and';
  while ((words.pop() ?? ')') !== ')') operands.push(readRich(words, depth + 1));
  return { kind, operands };
}
