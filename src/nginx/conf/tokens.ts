import { configError, type Place } from '../place.js';

/** Twice nginx's own limit. It also keeps a forgotten quote from swallowing the whole file. */
const MAX_WORD_LENGTH = 8192;
/** Ten for each of 100,000 servers. */
const MAX_WORDS = 1_000_000;
const BLANK = /[ \t\r\n]+|#[^\n]*/y;
const BARE_WORD = /^(?:\\[^]|\$\{|[^ \t\r\n;{])+/;
const QUOTED_WORD = /^"(?:\\[^]|[^"\\])*"|^'(?:\\[^]|[^'\\])*'/;
const LUA_TOKEN =
  /(?:--)?\[(=*)\[[^]*?(?:\]\1\]|$)|--.*|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'|[{}]/g;
const ESCAPES: Partial<Record<string, string>> = { t: '\t', r: '\r', n: '\n' };

export interface Token {
  type: 'word' | ';' | '{' | '}' | 'end';
  text: string;
  place: Place;
}

/** Shared by all the files of one configuration. */
export interface WordCount {
  words: number;
}

/** Splits a configuration file into words as nginx does. */
export class Tokens {
  private offset = 0;
  private line = 1;

  constructor(
    private readonly text: string,
    private readonly file: string,
    private readonly count: WordCount,
  ) {}

  next(): Token {
    this.skipBlanks();
    const place = { file: this.file, line: this.line };
    const first = this.text[this.offset];
    if (first === undefined) return { type: 'end', text: '', place };
    if (first === ';' || first === '{' || first === '}') {
      this.pass(1);
      return { type: first, text: first, place };
    }
    if (++this.count.words > MAX_WORDS) {
      const problem = `the configuration has over ${MAX_WORDS} words`;
      throw configError(place, problem, 'Check that it is the right file.');
    }
    const ahead = this.text.slice(this.offset, this.offset + MAX_WORD_LENGTH);
    const raw =
      first === '"' || first === "'" ? this.quoted(ahead, place) : this.bare(ahead, place);
    const text = raw.replace(/\\(["'\\trn])/g, (_, escaped: string) => ESCAPES[escaped] ?? escaped);
    return { type: 'word', text, place };
  }

  /** OpenResty's blocks hold Lua, which has quotes and comments of its own. */
  skipLuaBlock(place: Place): void {
    let depth = 1;
    for (const { 0: token, index } of this.text.slice(this.offset).matchAll(LUA_TOKEN)) {
      if (token === '{') depth += 1;
      if (token === '}') depth -= 1;
      if (depth > 0) continue;
      this.pass(index + 1);
      return;
    }
    throw configError(place, 'this Lua block is never closed', 'Add the missing }.');
  }

  private quoted(ahead: string, place: Place): string {
    const [word] = QUOTED_WORD.exec(ahead) ?? [];
    if (!word) throw configError(place, 'this quote is never closed', 'Add the missing quote.');
    if (/[^ \t\r\n;{)]/.test(ahead.charAt(word.length))) {
      const hint = 'Look for a missing or stray quote.';
      throw configError(place, 'text follows a closing quote', hint);
    }
    this.pass(word.length);
    return word.slice(1, -1);
  }

  private bare(ahead: string, place: Place): string {
    const [word = ''] = BARE_WORD.exec(ahead) ?? [];
    if (word.length === MAX_WORD_LENGTH) {
      const problem = `a word has ${MAX_WORD_LENGTH} characters or more`;
      throw configError(place, problem, 'Check that it is the right file.');
    }
    this.pass(word.length);
    return word;
  }

  private skipBlanks(): void {
    BLANK.lastIndex = this.offset;
    while (BLANK.test(this.text)) this.pass(BLANK.lastIndex - this.offset);
  }

  private pass(length: number): void {
    for (const end = this.offset + length; this.offset < end; this.offset += 1) {
      if (this.text[this.offset] === '\n') this.line += 1;
    }
  }
}
