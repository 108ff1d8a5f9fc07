/** One header line, as it was on the wire: latin1 text, the name in its own letter case. */
export type Field = readonly [name: string, value: string];

/** Header lines in order. A name may repeat. Every `name` argument below is lower-case. */
export type Fields = readonly Field[];

/** The status line and headers of a response. */
export interface ResponseHead {
  status: number;
  statusText?: string;
  /** The end of its body is marked, with or without a length. */
  isHttp2?: boolean;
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
  for (const field of fields) if (isNamed(field, name)) lines.push(field[1]);
  return lines;
}

/** All lines of one name, combined as RFC 9110 §5.3 allows. */
export function fieldValue(fields: Fields, name: string): string | undefined {
  let value: string | undefined;
  for (const field of fields) {
    if (isNamed(field, name)) value = value === undefined ? field[1] : `${value}, ${field[1]}`;
  }
  return value;
}

export function withoutFields(fields: Fields, names: readonly string[]): Field[] {
  return fields.filter((field) => !hasNameIn(field, names));
}

export function hasNameIn(field: Field, names: readonly string[]): boolean {
  return names.some((name) => isNamed(field, name));
}

/** Lengths first, because few names pass that test and lowering one makes a new string. */
export function isNamed(field: Field, name: string): boolean {
  return field[0].length === name.length && field[0].toLowerCase() === name;
}
