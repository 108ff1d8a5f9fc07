const HASH = /(?<![a-z\d])g?(?=[a-f]*\d)[\da-f]{7,}(?![a-z\d])/g;
const NUMBER = /\d+(?:[a-z]\d+)*/g;
const STAGE = 'alpha|beta|rc|pre|preview|post|dev|snapshot|final|release|ga|m';
const VERSION = new RegExp(`#(?:[.+~_-]?(?:#|(?:${STAGE})(?![a-z])))*`, 'g');

/**
 * A file's name with versions, dates and hashes masked, as in `tool-#-linux.zip`. It is only a hint
 * that two files are versions of one. Undefined for a name that is little but a digest.
 */
export function unversionedName(name: string): string | undefined {
  if (name === '' || /^(\w+[:-])?[\da-f]{32,}$/i.test(name)) return undefined;
  return name.toLowerCase().replace(HASH, '#').replace(NUMBER, '#').replace(VERSION, '#');
}

/** Orders the names of other versions of a file: those for the same platform first, and of those the closest. */
export function byNearnessTo(name: string): (one: string, other: string) => number {
  const wanted = split(name);
  const distance = (text: string): number[] => {
    const { numbers, rest } = split(text);
    const first = wanted.numbers.findIndex((number, index) => number !== numbers[index]);
    const offBy = (numbers[first] ?? 0) - (wanted.numbers[first] ?? 0);
    const towards = Math.sign(offBy) * (numbers[first + 1] ?? 0);
    return [Number(rest !== wanted.rest), first < 0 ? -Infinity : -first, Math.abs(offBy), towards];
  };
  return (one, other) => {
    const [a, b] = [distance(one), distance(other)];
    return a.map((value, index) => value - (b[index] ?? 0)).find(Boolean) ?? 0;
  };
}

/** The version is the first number with dots or, failing that, a date or the first number. */
function split(name: string): { numbers: number[]; rest: string } {
  const [version = ''] = /\d+(\.\d+)+/.exec(name) ?? /\d{6,}/.exec(name) ?? /\d+/.exec(name) ?? [];
  return { numbers: version.split('.').map(Number), rest: name.replace(version, '') };
}
