/** For one member of an object or array, and for all that lies outside them. */
const MAX_PIECE_LENGTH = 16 * 1024 * 1024;
/** Parsed, a value takes up to fifty times its text. A package's version has some thousands. */
const MAX_MEMBER_VALUES = 200_000;
const MAX_OUTLINE_VALUES = 10_000;
const LAST_KEY = /"([^"\\]*)"\s*:\s*[[{]$/;
const [QUOTE, COMMA, BACKSLASH] = [0x22, 0x2c, 0x5c];
/** With this bit set, `[` and `]` are `{` and `}`. */
const [CURLY, OPEN, CLOSE] = [0x20, 0x7b, 0x7d];

/** A stretch of a JSON document. Joined, the pieces' texts are the document. */
export interface JsonPiece {
  text: string;
  /** The top-level key whose object or array the piece is a part of. */
  under?: string;
  /** Those of its keys or positions that are in the piece, and their values. */
  members: [string, unknown][];
}

/**
 * Reads a JSON object of any size, by handing `JSON.parse` the members of its objects and arrays
 * a batch at a time. A fault may show only at the end, and is thrown as a SyntaxError.
 */
export async function* jsonPieces(input: AsyncIterable<string>): AsyncGenerator<JsonPiece> {
  const splitter = new Splitter();
  for await (const chunk of input) yield* splitter.split(chunk);
  splitter.end();
}

/** One property of what may be an object. */
export function propertyOf(value: unknown, name: string): unknown {
  return typeof value === 'object' && value !== null ? Reflect.get(value, name) : undefined;
}

export function textOf(value: unknown, name: string): string | undefined {
  const text = propertyOf(value, name);
  return typeof text === 'string' ? text : undefined;
}

/** Node's own message quotes the text, which may be private. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new SyntaxError('it is not valid JSON');
  }
}

class Splitter {
  #depth = 0;
  #isInString = false;
  #isEscaped = false;
  /** The document with its objects and arrays emptied, and the end of that. */
  #outline = '';
  #tail = '';
  #open: { under: string | undefined; isArray: boolean; isBegun: boolean } | undefined;
  #unparsed = '';
  /** The commas and opening brackets of the outline, and of the member that is being read. */
  #outlineValues = 0;
  #memberValues = 0;

  split(chunk: string): JsonPiece[] {
    const pieces: JsonPiece[] = [];
    let [start, lastComma] = [0, -1];
    for (let at = 0; at < chunk.length; at++) {
      const code = chunk.charCodeAt(at);
      if (this.#isEscaped) this.#isEscaped = false;
      else if (code === QUOTE) this.#isInString = !this.#isInString;
      else if (this.#isInString) this.#isEscaped = code === BACKSLASH;
      else if (code === COMMA) {
        this.#countValue();
        if (this.#depth === 2) lastComma = at;
      } else if ((code | CURLY) === OPEN) {
        this.#countValue();
        if (++this.#depth !== 2) continue;
        pieces.push(this.#outside(chunk.slice(start, (start = at + 1))));
        const under = LAST_KEY.exec(this.#tail)?.[1];
        this.#open = { under, isArray: code !== OPEN, isBegun: false };
      } else if ((code | CURLY) === CLOSE && this.#depth-- === 2) {
        pieces.push(this.#inside(chunk.slice(start, (start = at))));
        [this.#open, lastComma] = [undefined, -1];
      }
    }
    if (lastComma !== -1) pieces.push(this.#inside(chunk.slice(start, (start = lastComma))));
    if (this.#open) this.#unparsed += chunk.slice(start);
    else pieces.push(this.#outside(chunk.slice(start)));
    if (Math.max(this.#unparsed.length, this.#outline.length) > MAX_PIECE_LENGTH)
      throw new SyntaxError(`a part of it is over ${MAX_PIECE_LENGTH} characters`);
    return pieces;
  }

  end(): void {
    parseJson(this.#outline);
  }

  #countValue(): void {
    if (this.#depth < 2) this.#outlineValues++;
    this.#memberValues = this.#depth > 2 ? this.#memberValues + 1 : 0;
    if (this.#outlineValues > MAX_OUTLINE_VALUES || this.#memberValues > MAX_MEMBER_VALUES)
      throw new SyntaxError('a part of it has too many values');
  }

  #outside(text: string): JsonPiece {
    this.#outline += text;
    this.#tail = (this.#tail + text).slice(-128);
    return { text, members: [] };
  }

  #inside(rest: string): JsonPiece {
    const text = this.#unparsed + rest;
    const { under, isArray, isBegun } = this.#open ?? {};
    // A later batch starts with a comma, which needs something before it.
    const first = !isBegun ? '' : isArray ? '0' : '"":0';
    const batch = parseJson(isArray ? `[${first}${text}]` : `{${first}${text}}`);
    const members = Object.entries(batch ?? {});
    if (!isBegun && this.#open) this.#open.isBegun = members.length > 0;
    this.#unparsed = '';
    const filler = isArray ? '0' : '';
    return { text, under, members: isBegun ? members.filter(([key]) => key !== filler) : members };
  }
}
