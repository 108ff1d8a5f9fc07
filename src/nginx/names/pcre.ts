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

  /** JavaScript never backtracks into a lookahead, so a lookahead and a backreference act as an atomic group. */
  private makeAtomic(quantifier: string): void {
    const group = `atomic${++this.atomicCount}`;
    const atom = this.output.slice(this.atomStart) + quantifier;
    this.output = `${this.output.slice(0, this.atomStart)}(?:(?=(?<${group}>${atom}))\\k<${group}>)`;
  }
}

const POSIX_CLASSES = new Map([
  ['alnum', 'a-zA-Z0-9'],
  ['alpha', 'a-zA-Z'],
  ['ascii', '\\x00-\\x7f'],
  ['blank', ' \\t'],
  ['cntrl', '\\x00-\\x1f\\x7f'],
  ['digit', '0-9'],
  ['graph', '!-~'],
  ['lower', 'a-z'],
  ['print', ' -~'],
  ['punct', '!-\\/:-@\\[-`{-~'],
  ['space', '\\s'],
  ['upper', 'A-Z'],
  ['word', '\\w'],
  ['xdigit', '0-9a-fA-F'],
]);

/** A host has no line ends, so these anchors need not tell them apart. */
const ANCHORS = new Map([
  ['\\A', '^'],
  ['\\G', '^'],
  ['\\Z', '$'],
  ['\\z', '$'],
]);
const SHARED_ESCAPE = /^\\(?:[dDwWsSbBtnrf0]|x[\da-fA-F]{2}|[^a-zA-Z\d])$/;

function translateEscape(escape: string): string {
  return ANCHORS.get(escape) ?? sharedEscape(escape);
}

/** `[…]`. In PCRE a `]` that comes first is a member, where in JavaScript it would end the class. */
function translateClass(text: string): string {
  const members = text.slice(1, -1).replace(/\[:\^?\w+:\]|\\x\w\w|\\.|\]/gs, (member) => {
    if (member === ']') return '\\]';
    if (member.startsWith('\\')) return sharedEscape(member);
    return POSIX_CLASSES.get(member.slice(2, -2)) ?? unsupported(member);
  });
  return `[${members}]`;
}

function unsupported(syntax: string): never {
  throw new SyntaxError(`semel does not support ${syntax} in a regex`);
}

/** JavaScript would quietly read an escape that it does not know as a plain letter. */
function sharedEscape(escape: string): string {
  return SHARED_ESCAPE.test(escape) ? escape : unsupported(escape);
}
