/** Each package manager's order of versions. A result is negative, zero or positive, as for `sort`. */

/** `EPOCH:VERSION-RELEASE`, of which only the version must be there. */
function split(text: string): [epoch: string, version: string, release: string | undefined] {
  const epoch = /^\d*:/.exec(text)?.[0] ?? '';
  const dash = text.lastIndexOf('-');
  return dash === -1
    ? [epoch.slice(0, -1), text.slice(epoch.length), undefined]
    : [epoch.slice(0, -1), text.slice(epoch.length, dash), text.slice(dash + 1)];
}

/** Debian Policy §5.6.12. */
export function compareDebian(one: string, other: string): number {
  if (one === other) return 0;
  const [a, b] = [split(one), split(other)];
  return compareNumbers(a[0], b[0]) || dpkgOrder(a[1], b[1]) || dpkgOrder(a[2] ?? '', b[2] ?? '');
}

export function compareRpm(one: string, other: string): number {
  return compareEvr(one, other, rpmOrder);
}

export function comparePacman(one: string, other: string): number {
  return compareEvr(one, other, pacmanOrder);
}

/** A dependency that names no release is met by any. */
function compareEvr(one: string, other: string, order: typeof rpmOrder): number {
  if (one === other) return 0;
  const [a, b] = [split(one), split(other)];
  return (
    compareNumbers(a[0], b[0]) ||
    order(a[1], b[1]) ||
    (a[2] === undefined || b[2] === undefined ? 0 : order(a[2], b[2]))
  );
}

/** Runs of other characters and runs of digits take turns. */
function dpkgOrder(one: string, other: string): number {
  if (one === other) return 0;
  const [a, b] = [one.split(/(\d+)/), other.split(/(\d+)/)];
  for (let at = 0; at < Math.max(a.length, b.length); at += 1) {
    const [left, right] = [a[at] ?? '', b[at] ?? ''];
    if (left === right) continue;
    const order = at % 2 === 1 ? compareNumbers(left, right) : compareDpkgText(left, right);
    if (order !== 0) return order;
  }
  return 0;
}

/** A tilde sorts before the end of the text, and letters sort before other characters. */
function compareDpkgText(one: string, other: string): number {
  const rank = (character: string): number => {
    if (character === '' || character === '~') return -character.length;
    return character.charCodeAt(0) + (isLetter(character) ? 0 : 256);
  };
  let at = 0;
  while (at < one.length && one[at] === other[at]) at += 1;
  return rank(one.charAt(at)) - rank(other.charAt(at));
}

/** In rising order: a tilde, the end, a caret, letters, digits. Other characters only separate. */
function rpmOrder(one: string, other: string): number {
  const segments = (text: string): string[] => text.match(/[~^]|\d+|[a-zA-Z]+/g) ?? [];
  const rank = (segment: string): number => {
    const special = ['~', '', '^'].indexOf(segment);
    return special === -1 ? 3 : special;
  };
  const [a, b] = [segments(one), segments(other)];
  for (let at = 0; at < Math.max(a.length, b.length); at += 1) {
    const [left, right] = [a[at] ?? '', b[at] ?? ''];
    const order = left === right ? 0 : rank(left) - rank(right) || compareSegments(left, right);
    if (order !== 0) return order;
  }
  return 0;
}

/** Unlike in rpm, more separators make a version newer, and letters at the end mark a pre-release. */
function pacmanOrder(one: string, other: string): number {
  const next = /^([^a-zA-Z\d]*)(\d+|[a-zA-Z]*)/;
  let [a, b] = [one, other];
  while (a !== '' && b !== '') {
    const [, leftGap = '', left = ''] = next.exec(a) ?? [];
    const [, rightGap = '', right = ''] = next.exec(b) ?? [];
    [a, b] = [a.slice(leftGap.length), b.slice(rightGap.length)];
    if (a === '' || b === '') break;
    const order = leftGap.length - rightGap.length || compareSegments(left, right);
    if (order !== 0) return order;
    [a, b] = [a.slice(left.length), b.slice(right.length)];
  }
  if (a === b) return 0;
  return (a === '' && !isLetter(b)) || isLetter(a) ? -1 : 1;
}

/** Each is all digits or all letters. Digits are the newer. */
function compareSegments(one: string, other: string): number {
  if (isLetter(one) !== isLetter(other)) return isLetter(one) ? -1 : 1;
  return isLetter(one) ? compareText(one, other) : compareNumbers(one, other);
}

/** They may be too long for a `number`. */
function compareNumbers(one: string, other: string): number {
  const width = Math.max(one.length, other.length);
  return compareText(one.padStart(width, '0'), other.padStart(width, '0'));
}

function compareText(one: string, other: string): number {
  return one < other ? -1 : Number(one > other);
}

function isLetter(text: string): boolean {
  return /^[a-zA-Z]/.test(text);
}
