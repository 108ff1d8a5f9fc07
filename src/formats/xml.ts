import { normalizeEncoding } from '@exodus/bytes/encoding-lite.js';
import { SaxesParser, type SaxesTagNS } from 'saxes';
import type { SemelError } from '../errors.js';
import { peek } from './peek.js';
import { printable, quoted } from './printable.js';
import { decodeStream, detached } from './text.js';

const MAX_DOCUMENT_LENGTH = 64 * 1024 * 1024;
const MAX_TOKEN_LENGTH = 1024 * 1024;
const MAX_DEPTH = 32;
const MAX_ELEMENTS_IN_RECORD = 500_000;
const DECLARATION_BYTES = 100;
const DECLARED_ENCODING = /^\s*<\?xml[^>]*\sencoding\s*=\s*["']([\w.:-]+)["']/;
const READABLE_ENCODING = /^(utf-8|iso-8859-|windows-|koi8-|ibm866|(x-)?mac)/;
const WEB_PAGE = /^(<\?xml[^>]*>\s*)?<(!doctype\s+html|html|head|body|title|h1)\b/i;

export interface XmlElement {
  /** The local name in the root's namespace, and `{namespace}name` in any other. */
  name: string;
  attributes: Partial<Record<string, string>>;
  /** Trimmed. */
  text: string;
  children: XmlElement[];
  line: number;
}

/** A kind of document: a root element that holds records, each small enough to keep whole. */
export interface XmlFormat {
  root: string;
  namespace: RegExp;
  /** Paths below the root, such as `files/file`. */
  records: string[];
  refuse: (problem: string, line?: number) => SemelError;
  onComment?: (text: string) => void;
}

/** Yields each record as it closes. A DTD is refused, so no entity is ever expanded or fetched. */
export async function* readRecords(
  input: AsyncIterable<Uint8Array>,
  format: XmlFormat,
): AsyncGenerator<XmlElement> {
  const reader = new RecordReader(format);
  const { start, whole } = await peek(input, DECLARATION_BYTES);
  const declared = DECLARED_ENCODING.exec(start.toString('latin1', 0, DECLARATION_BYTES))?.[1];
  const name = normalizeEncoding(declared ?? 'utf-8') ?? '';
  // Under any other label, such as a stale "utf-16", bytes that are not UTF-8 come out as garbled.
  const encoding = READABLE_ENCODING.test(name) ? name : 'utf-8';
  for await (const text of forgiving(decodeStream(whole, encoding))) yield* reader.write(text);
  reader.end();
}

export function childrenNamed(element: XmlElement, name: string): XmlElement[] {
  return element.children.filter((child) => child.name === name);
}

class RecordReader {
  // Generators use prefixes that they never declare.
  private readonly parser = new SaxesParser({
    xmlns: true,
    resolvePrefix: (prefix: string) => prefix,
  });
  private readonly path: string[] = [];
  private readonly open: XmlElement[] = [];
  private readonly finished: XmlElement[] = [];
  private namespace?: string;
  private hasStarted = false;
  private length = 0;
  private lastTagAt = 0;
  private elementsInRecord = 0;

  constructor(private readonly format: XmlFormat) {
    this.parser.on('opentag', (tag) => this.openElement(tag));
    this.parser.on('closetag', () => this.closeElement());
    this.parser.on('text', (text) => this.addText(text));
    this.parser.on('cdata', (text) => this.addText(text));
    this.parser.on('comment', (text) => format.onComment?.(withAmpersands(text)));
    this.parser.on('doctype', () => this.refuse('a DTD (<!DOCTYPE>) is not allowed'));
    this.parser.on('error', ({ message }) => {
      const reason = printable(message.replace(/^\d+:\d+: |\.$/g, '').slice(0, 200));
      this.refuse(`the XML is malformed: ${reason}`);
    });
  }

  write(text: string): XmlElement[] {
    if (!this.hasStarted) this.checkOpening(text.trimStart());
    this.length += text.length;
    if (this.length > MAX_DOCUMENT_LENGTH)
      this.refuse(`it is over ${MAX_DOCUMENT_LENGTH} characters long`);
    this.parser.write(text);
    if (this.length - this.lastTagAt > MAX_TOKEN_LENGTH) {
      this.refuse(`a tag or its text is over ${MAX_TOKEN_LENGTH} characters long`);
    }
    return this.finished.splice(0);
  }

  end(): void {
    if (!this.hasStarted) throw this.format.refuse('it is empty');
    if (this.namespace === undefined || this.path.length > 0) {
      this.refuse(`it is cut short: there is no </${this.path.at(-1) ?? this.format.root}>`);
    }
    this.parser.close();
  }

  private checkOpening(text: string): void {
    this.hasStarted = text !== '';
    if (WEB_PAGE.test(text)) throw this.format.refuse('it is a web page (HTML)');
    if (this.hasStarted && !text.startsWith('<')) throw this.format.refuse('it is not XML');
  }

  private openElement(tag: SaxesTagNS): void {
    this.lastTagAt = this.parser.position;
    this.namespace ??= this.checkRoot(tag);
    const name = printable(tag.uri === this.namespace ? tag.local : `{${tag.uri}}${tag.local}`);
    if (this.path.push(name) > MAX_DEPTH) this.refuse(`elements nest over ${MAX_DEPTH} deep`);
    const parent = this.open.at(-1);
    if (!parent && !this.format.records.includes(this.path.slice(1).join('/'))) return;
    this.elementsInRecord = parent ? this.elementsInRecord + 1 : 1;
    if (this.elementsInRecord > MAX_ELEMENTS_IN_RECORD) {
      this.refuse(`one entry has over ${MAX_ELEMENTS_IN_RECORD} elements`);
    }
    const attributes = Object.fromEntries(
      Object.values(tag.attributes).map(({ name, value }) => [name, kept(value)]),
    );
    const element = { name, attributes, text: '', children: [], line: this.parser.line };
    parent?.children.push(element);
    this.open.push(element);
  }

  private checkRoot({ local, uri }: SaxesTagNS): string {
    const { root, namespace } = this.format;
    if (local.toLowerCase() === 'html') this.refuse('it is a web page (HTML)');
    if (local !== root) this.refuse(`its root element is ${quoted(local)}, not "${root}"`);
    if (uri !== '' && !namespace.test(uri)) this.refuse(`its namespace ${quoted(uri)} is unknown`);
    return uri;
  }

  private addText(text: string): void {
    const element = this.open.at(-1);
    if (element?.children.length === 0) element.text += text;
  }

  private closeElement(): void {
    this.lastTagAt = this.parser.position;
    this.path.pop();
    const element = this.open.pop();
    if (!element) return;
    element.text = kept(element.text.trim());
    if (this.open.length === 0) this.finished.push(element);
  }

  private refuse(problem: string): never {
    throw this.format.refuse(problem, this.parser.line);
  }
}

function kept(value: string): string {
  return detached(withAmpersands(value));
}

/** A noncharacter, which Unicode sets aside for just such private use. */
const STAND_IN = '\ufdd0';
const BARE_AMPERSAND = /&(?!#?\w{1,32};)/g;
const UNFINISHED_REFERENCE = /&#?\w{0,32}$/;
const LATE_DECLARATION = /^(\s+)(<\?xml\s[^>]*>)/;
const MAX_LEADING_SPACE = 4096;

/**
 * Mends two slips that leave no doubt about what was meant: space before the XML declaration, and
 * the unescaped `&` of a URL. Lines keep their numbers. Pass parsed values to `withAmpersands`.
 */
async function* forgiving(chunks: AsyncIterable<string>): AsyncGenerator<string> {
  let heldBack = '';
  let atStart = true;
  for await (const chunk of chunks) {
    let text = heldBack + chunk;
    heldBack = text;
    if (atStart && !text.includes('>') && text.length < MAX_LEADING_SPACE) continue;
    if (atStart) text = text.replace(LATE_DECLARATION, '$2$1');
    atStart = false;
    heldBack = UNFINISHED_REFERENCE.exec(text)?.[0] ?? '';
    yield text.slice(0, text.length - heldBack.length).replace(BARE_AMPERSAND, STAND_IN);
  }
  yield heldBack;
}

function withAmpersands(value: string): string {
  return value.replaceAll(STAND_IN, '&');
}
