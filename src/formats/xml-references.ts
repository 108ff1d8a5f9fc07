const ENTITIES: Partial<Record<string, string>> = {
  amp: '&',
  lt: '<',
  gt: '>',
  quot: '"',
  apos: "'",
};

/** Expands character references and XML's five entities (XML 1.0 §4.1, §4.6). Any other stays as it is. */
export function expandReferences(text: string): string {
  return text.replace(
    /&(?:#([xX][\da-fA-F]+|\d+)|(amp|lt|gt|quot|apos));/g,
    (reference, code?: string, name?: string) => {
      const point = Number(`0${code ?? ''}`);
      return ENTITIES[name ?? ''] ?? (point <= 0x10ffff ? String.fromCodePoint(point) : reference);
    },
  );
}
