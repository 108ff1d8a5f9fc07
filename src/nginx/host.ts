import { SemelError } from '../errors.js';
import { quoted } from '../formats/printable.js';

const MAX_PORT = 65_535;
/** RFC 3986 §3.2.2. */
const HOST_AND_PORT = /^(\[[\w.~!$&'()*+,;=:-]*\]|[\w.~!$&'()*+,;=%-]*)(?::(\d*))?$/;

export interface Host {
  /** As in `$host`: lower-case, without one trailing dot. */
  name: string;
  port: number | undefined;
}

/** Reads the value of a `Host` header. */
export function parseHost(text: string): Host {
  const [, written, digits] = HOST_AND_PORT.exec(text) ?? [];
  if (written === undefined)
    throw badHost(text, 'it has a character that no host or port may have');
  if (written.includes('..')) throw badHost(text, 'it has two dots in a row');
  const name = withoutFinalDot(written.toLowerCase());
  if (name === '') throw badHost(text, 'its name is empty');
  const port = digits ? Number(digits) : undefined;
  if (port !== undefined && port > MAX_PORT) throw badHost(text, `its port is over ${MAX_PORT}`);
  return { name, port };
}

export function withoutFinalDot(name: string): string {
  return name.endsWith('.') ? name.slice(0, -1) : name;
}

function badHost(text: string, why: string): SemelError {
  return new SemelError('bad-url', `nginx answers 400 to the host ${quoted(text)}: ${why}`, {
    hint: 'A host looks like example.org or example.org:8080; write an international name as xn--….',
  });
}
