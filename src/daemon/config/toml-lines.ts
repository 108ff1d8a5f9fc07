const TOKEN =
  /#.*|"""(?:\\[^]|[^\\])*?"{3,5}|'''[^]*?'{3,5}|"(?:\\.|[^"\\])*"|'[^']*'|[[\]{}=,\n]|[^\s[\]{}=,#"'.]+/g;

/** No valid key has nearly as many dots, so the rest need no line of their own. */
const MAX_KEY_PARTS = 16;

export type TomlPath = readonly unknown[];

/** Finds the line of each table, key and list item of valid TOML; the parser keeps no positions. */
export class TomlLines {
  private readonly lines = new Map<string, number>();
  private readonly tableCounts = new Map<string, number>();
  private readonly tokens: Iterator<RegExpMatchArray, unknown>;
  private token: string | undefined;
  private line = 1;

  constructor(text: string) {
    this.tokens = text.matchAll(TOKEN);
    this.advance();
    let table: TomlPath = [];
    while (this.skip('\n') !== undefined) {
      if (this.token === '[') table = this.readHeader();
      else this.readPair(table);
    }
  }

  /** For something that is missing, the line of what should hold it. */
  lineOf(path: TomlPath): number {
    return this.lines.get(path.join('\0')) ?? (path.length ? this.lineOf(path.slice(0, -1)) : 1);
  }

  private readHeader(): TomlPath {
    const isListItem = this.advance() === '[';
    if (isListItem) this.advance();
    const keys = this.readKeys(']');
    const path: unknown[] = [];
    for (const [index, key] of keys.entries()) {
      path.push(key);
      const id = path.join('\0');
      const added = isListItem && index === keys.length - 1 ? 1 : 0;
      const count = (this.tableCounts.get(id) ?? 0) + added;
      this.tableCounts.set(id, count);
      if (count > 0) path.push(count - 1);
    }
    this.note(path);
    this.skip(']');
    return path;
  }

  private readPair(table: TomlPath): void {
    const path = [...table, ...this.readKeys('=')];
    this.advance();
    this.readValue(path);
  }

  private readKeys(closer: string): string[] {
    const keys: string[] = [];
    for (; this.token !== undefined && this.token !== closer; this.advance()) {
      if (keys.length < MAX_KEY_PARTS) keys.push(this.token.replace(/^["']|["']$/g, ''));
    }
    return keys;
  }

  private readValue(path: TomlPath): void {
    this.note(path);
    const opener = this.token;
    if (opener === '[' || opener === '{') {
      this.advance();
      for (let index = 0; !/^[\]}]$/.test(this.skip('\n', ',') ?? ']'); index += 1) {
        if (opener === '[') this.readValue([...path, index]);
        else this.readPair(path);
      }
      this.advance();
    } else {
      while (!/^[\]},\n]$/.test(this.token ?? '\n')) this.advance();
    }
  }

  private note(path: TomlPath): void {
    const id = path.join('\0');
    if (path.length === 0 || this.lines.has(id)) return;
    this.lines.set(id, this.line);
    this.note(path.slice(0, -1));
  }

  private skip(...skipped: string[]): string | undefined {
    while (this.token !== undefined && skipped.includes(this.token)) this.advance();
    return this.token;
  }

  private advance(): string | undefined {
    do {
      this.line += (this.token ?? '').split('\n').length - 1;
      const next = this.tokens.next();
      this.token = next.done ? undefined : next.value[0];
    } while (this.token?.startsWith('#'));
    return this.token;
  }
}
