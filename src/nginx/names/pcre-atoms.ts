const POSIX_CLASSES = new Map([
  ['alnum', 'a-zA-Z0-9'],
  ['alpha', 'a-zA-Z'],
  ['ascii', '\\x00-\\x7f'],
  ['blank', ' \\t'],
  ['cntrl', '\\x00-\\x1f\\x7f'],
  ['digit', '0-9'],
  ['graph', '!-~'],
  ['lower', 'a-z'],
  ['print', ' -~'],
  ['punct', '!-\\/:-@\\[-`{-~'],
  ['space', '\\s'],
  ['upper', 'A-Z'],
  ['word', '\\w'],
  ['xdigit', '0-9a-fA-F'],
]);

/** A host has no line ends, so these anchors need not tell them apart. */
const ANCHORS = new Map([
  ['\\A', '^'],
  ['\\G', '^'],
  ['\\Z', '$'],
  ['\\z', '$'],
]);
const SHARED_ESCAPE = /^\\(?:[dDwWsSbBtnrf0]|x[\da-fA-F]{2}|[^a-zA-Z\d])$/;

export function translateEscape(escape: string): string {
  return ANCHORS.get(escape) ?? sharedEscape(escape);
}

/** `[…]`. In PCRE a `]` that comes first is a member, where in JavaScript it would end the class. */
export function translateClass(text: string): string {
  const members = text.slice(1, -1).replace(/\[:\^?\w+:\]|\\x\w\w|\\.|\]/gs, (member) => {
    if (member === ']') return '\\]';
    if (member.startsWith('\\')) return sharedEscape(member);
    return POSIX_CLASSES.get(member.slice(2, -2)) ?? unsupported(member);
  });
  return `[${members}]`;
}

export function unsupported(syntax: string): never {
  throw new SyntaxError(`semel does not support ${syntax} in a regex`);
}

/** JavaScript would quietly read an escape that it does not know as a plain letter. */
function sharedEscape(escape: string): string {
  return SHARED_ESCAPE.test(escape) ? escape : unsupported(escape);
}
