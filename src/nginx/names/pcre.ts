import { translateClass, translateEscape, unsupported } from './pcre-atoms.js';

const MAX_REGEX_LENGTH = 4096;
const TOKEN = new RegExp(
  [
    /\\Q(?<literal>.*?)(?:\\E|$)/,
    /\(\?#[^)]*\)|\(\?[ims]+\)/,
    /(?:\\k[<{']|\(\?P=|\\g\{)(?<reference>\w+)[>}')]|\\(?<number>[1-9])(?!\d)/,
    /(?<escape>\\x\w\w|\\.)/,
    /(?<set>\[(?=(?<start>\^?\]?))\k<start>(?:\[:\^?\w+:\]|\\.|(?!\[:\^?\w+:\])[^\]\\])*\])/,
    /\(\?(?:P?<|')(?<name>[a-zA-Z_]\w*)[>']/,
    /(?<opener>\((?:\?(?:<?[=!]|>|[ims]*:)|(?![?*])))/,
    /(?<foreign>\([?*].?)/,
    /(?<possessive>[*+?]|\{\d+(?:,\d*)?\})\+/,
    /(?<other>.)/,
  ]
    .map(({ source }) => source)
    .join('|'),
  'gs',
);

export interface Pcre {
  /** Those of its named groups, in lower case. */
  captureNames: string[];
  /** The captures by number and by name, if it matches. */
  match(subject: string): Map<string, string> | undefined;
}

/** Compiles a regex in PCRE's syntax for lower-case subjects of one line. Throws SyntaxError. */
export function compilePcre(source: string, { caseless }: { caseless: boolean }): Pcre {
  if (source.length > MAX_REGEX_LENGTH) unsupported(`more than ${MAX_REGEX_LENGTH} characters`);
  const translation = new Translation();
  for (const { groups = {} } of source.matchAll(TOKEN)) translation.add(groups);
  const ignoreCase = caseless || /\(\?[ms]*i/.test(source);
  const regex = new RegExp(translation.output, ignoreCase ? 'i' : '');
  const captures = [...translation.captures];
  return {
    captureNames: captures.map(([name]) => name).filter((name) => !/^\d/.test(name)),
    match(subject) {
      const match = regex.exec(subject);
      if (!match) return undefined;
      return new Map(captures.map(([name, group]) => [name, match.groups?.[group] ?? '']));
    },
  };
}

/** Every group gets a name of ours, so that those added for atomic matching shift no numbers. */
class Translation {
  output = '';
  /** From PCRE's number or name to ours. */
  readonly captures = new Map<string, string>();
  private readonly openGroups: { start: number; atomic: boolean }[] = [];
  private atomStart = 0;
  private captureCount = 0;
  private atomicCount = 0;

  add(token: Partial<Record<string, string>>): void {
    const { literal, escape, set, name, opener, foreign, possessive, other } = token;
    const reference = token.reference ?? token.number;
    if (foreign) unsupported(foreign);
    else if (literal) for (const character of literal) this.atom(character.replace(/\W/, '\\$&'));
    else if (reference) this.atom(`\\k<${this.groupFor(reference)}>`);
    else if (escape) this.atom(translateEscape(escape));
    else if (set) this.atom(translateClass(set));
    else if (name ?? opener === '(') this.open(this.capture(name));
    else if (opener) this.open(/[=!]/.test(opener) ? opener : '(?:', opener === '(?>');
    else if (possessive) this.makeAtomic(possessive);
    else if (other === ')') this.close();
    else if (other === '[') throw new SyntaxError('a [ in its regex is never closed');
    else if (other) this.atom(other);
  }

  private atom(text: string): void {
    this.atomStart = this.output.length;
    this.output += text;
  }

  private capture(name: string | undefined): string {
    const group = `group${++this.captureCount}`;
    this.captures.set(String(this.captureCount), group);
    if (name) this.captures.set(name.toLowerCase(), group);
    return `(?<${group}>`;
  }

  private groupFor(reference: string): string {
    return (
      this.captures.get(reference.toLowerCase()) ?? unsupported('a reference to no earlier group')
    );
  }

  private open(opener: string, atomic = false): void {
    this.openGroups.push({ start: this.output.length, atomic });
    this.output += opener;
  }

  private close(): void {
    const group = this.openGroups.pop();
    this.output += ')';
    this.atomStart = group?.start ?? 0;
    if (group?.atomic) this.makeAtomic('');
  }

  /** A lookahead is never backtracked into, so matching its capture again gives nothing back. */
  private makeAtomic(quantifier: string): void {
    const group = `atomic${++this.atomicCount}`;
    const atom = this.output.slice(this.atomStart) + quantifier;
    this.output = `${this.output.slice(0, this.atomStart)}(?:(?=(?<${group}>${atom}))\\k<${group}>)`;
  }
}
