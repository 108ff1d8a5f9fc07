/** One header line, as it was on the wire: latin1 text, the name in its own letter case. */
export type Field = readonly [name: string, value: string];

/** Header lines in order. A name may repeat. Every `name` argument below is lower-case. */
export type Fields = readonly Field[];

/** The status line and headers of a response. */
export interface ResponseHead {
  status: number;
  statusText?: string;
  fields: Fields;
}

/** From Node's `rawHeaders`, which alternates names and values. */
export function fieldsFromRaw(raw: readonly string[]): Field[] {
  const fields: Field[] = [];
  for (let index = 0; index < raw.length; index += 2) {
    fields.push([raw[index] ?? '', raw[index + 1] ?? '']);
  }
  return fields;
}

export function fieldLines(fields: Fields, name: string): string[] {
  const lines: string[] = [];
  for (const [candidate, value] of fields) {
    if (candidate.length === name.length && candidate.toLowerCase() === name) lines.push(value);
  }
  return lines;
}

/** All lines of one name, combined as RFC 9110 §5.3 allows. */
export function fieldValue(fields: Fields, name: string): string | undefined {
  const lines = fieldLines(fields, name);
  return lines.length > 1 ? lines.join(', ') : lines[0];
}

export function withoutFields(fields: Fields, names: readonly string[]): Field[] {
  return fields.filter(([name]) => !names.includes(name.toLowerCase()));
}
