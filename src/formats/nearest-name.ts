/** No name that is offered is anywhere near this long. */
const MAX_COMPARED_LENGTH = 64;

/** The name that a mistyped one most likely stands for. */
export function nearestName(typed: string, names: readonly string[]): string {
  const text = typed.slice(0, MAX_COMPARED_LENGTH).toLowerCase();
  // A prefix or an extension of a name counts as nearer than its edit distance.
  const distances = names.map(
    (name) => editDistance(text, name) / (name.includes(text) || text.includes(name) ? 3 : 1),
  );
  return names[distances.indexOf(Math.min(...distances))] ?? '';
}

/** The same, but only if it is near enough to have been meant. */
export function nearName(typed: string, names: readonly string[]): string | undefined {
  const text = typed.slice(0, MAX_COMPARED_LENGTH).toLowerCase();
  const isNear = (name: string): boolean =>
    editDistance(text, name) <= Math.min(2, Math.floor(Math.max(text.length, name.length) / 3)) ||
    (text.length >= 3 && name.split(/[ _-]/).includes(text)) ||
    (text.length >= 3 && name.startsWith(text));
  return nearestName(typed, names.filter(isNear)) || undefined;
}

/** Two neighbours that have changed places count as one edit. */
function editDistance(from: string, to: string): number {
  let beforePrevious: number[] = [];
  let previous = Array.from({ length: to.length + 1 }, (_, column) => column);
  for (let row = 0; row < from.length; row += 1) {
    const current = [row + 1];
    for (let column = 0; column < to.length; column += 1) {
      const replacing = (previous[column] ?? 0) + (from[row] === to[column] ? 0 : 1);
      const isSwapped = from[row] === to[column - 1] && from[row - 1] === to[column];
      const swapping = isSwapped ? (beforePrevious[column - 1] ?? 0) + 1 : Infinity;
      current.push(
        Math.min(replacing, swapping, (previous[column + 1] ?? 0) + 1, (current[column] ?? 0) + 1),
      );
    }
    [beforePrevious, previous] = [previous, current];
  }
  return previous[to.length] ?? 0;
}
