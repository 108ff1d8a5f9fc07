import { exitCodeOf, type ErrorReport } from '../errors.js';
import { printable } from '../formats/printable.js';

const STYLES = {
  bold: [1, 22],
  dim: [2, 22],
  red: [31, 39],
  green: [32, 39],
  yellow: [33, 39],
  cyan: [36, 39],
};

/** Whatever is being redrawn on the last line of the terminal. */
let liveLine: { clear(): unknown } | undefined;

export function isInteractive(stream: NodeJS.WriteStream): boolean {
  return stream.isTTY && process.env.TERM !== 'dumb';
}

/** Unlimited in a pipe, and on a pseudo-terminal that was given no size. */
export function widthOf(stream: NodeJS.WriteStream): number {
  return (stream.isTTY && stream.columns) || Infinity;
}

export function paint(
  style: keyof typeof STYLES,
  text: string,
  stream: NodeJS.WriteStream = process.stdout,
): string {
  if (!isInteractive(stream) || process.env.NO_COLOR) return text;
  const [on = 0, off = 0] = STYLES[style];
  return `\x1b[${on}m${text}\x1b[${off}m`;
}

export function setLiveLine(line: typeof liveLine): void {
  liveLine = line;
}

/** Text from a server must have been through `printable`. */
export function printLine(line: string, stream: NodeJS.WriteStream = process.stdout): void {
  liveLine?.clear();
  stream.write(`${line}\n`);
}

export function printJson(document: unknown): void {
  printLine(formatJson(document));
}

export function formatJson(document: unknown): string {
  // JSON lets through some characters that a terminal would act on.
  const escape = (character: string): string =>
    `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(document, null, 2).replace(/[\x7f-\x9f\p{Bidi_Control}]/gu, escape);
}

export function warn(message: string): void {
  printLabelled('warning:', 'yellow', message);
}

/** `subject` says which item of a batch failed. */
export function printError({ message, hint }: ErrorReport, subject?: string): void {
  const line = subject && !message.includes(subject) ? `${subject}: ${message}` : message;
  printLabelled('error:', 'red', line);
  if (hint) printLabelled(' hint:', 'dim', hint);
}

function printLabelled(label: string, style: keyof typeof STYLES, text: string): void {
  const { stderr } = process;
  const indent = ' '.repeat(label.length + 1);
  const lines = wrap(printable(text), widthOf(stderr) - indent.length);
  printLine(`${paint(style, label, stderr)} ${lines.join(`\n${indent}`)}`, stderr);
}

/** The highest code wins. The process ends by itself, once its output has drained. */
export function raiseExitCode({ code }: Pick<ErrorReport, 'code'>): void {
  process.exitCode = Math.max(Number(process.exitCode ?? 0), exitCodeOf(code));
}

/** Breaks between words, which a terminal would not. A word longer than a line stays whole, to be copied. */
export function wrap(text: string, width: number): string[] {
  const lines: string[] = [];
  for (const word of text.split(' ')) {
    const last = lines.at(-1);
    if (last === undefined || last.length + 1 + word.length > width) lines.push(word);
    else lines[lines.length - 1] = `${last} ${word}`;
  }
  return lines;
}
