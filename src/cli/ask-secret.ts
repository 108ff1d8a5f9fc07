import { closeSync, openSync, readSync, writeSync } from 'node:fs';
import { isatty, ReadStream } from 'node:tty';
import { orNothing, SemelError } from '../errors.js';

const [INTERRUPT, END_OF_FILE, ERASE_LINE] = ['\x03', '\x04', '\x15'];

/** Reads a line from the terminal without showing it. Undefined if nobody is there to ask. */
export function askSecret(prompt: string): string | undefined {
  const descriptor =
    isatty(0) || isatty(2) ? orNothing(() => openSync('/dev/tty', 'r+')) : undefined;
  if (descriptor === undefined) return undefined;
  // The stream only switches the mode. It makes its descriptor non-blocking, so it gets its own.
  const terminal = new ReadStream(openSync('/dev/tty', 'r')).setRawMode(true);
  try {
    writeSync(descriptor, prompt);
    return readLine(descriptor);
  } finally {
    terminal.setRawMode(false).destroy();
    writeSync(descriptor, '\n');
    closeSync(descriptor);
  }
}

function readLine(descriptor: number): string {
  const [buffer, decoder] = [Buffer.alloc(256), new TextDecoder()];
  let typed: string[] = [];
  for (let length; (length = readSync(descriptor, buffer)) > 0;) {
    for (const key of decoder.decode(buffer.subarray(0, length), { stream: true })) {
      if (key === INTERRUPT) throw new SemelError('interrupted', 'interrupted', { hint: '' });
      if (key === '\r' || key === '\n' || key === END_OF_FILE) return typed.join('');
      if (key === '\x7f' || key === '\b') typed.pop();
      else if (key === ERASE_LINE) typed = [];
      else typed.push(key);
    }
  }
  return typed.join('');
}
