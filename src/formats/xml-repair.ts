/** A noncharacter, which Unicode sets aside for just such private use. */
const STAND_IN = '\ufdd0';
const BARE_AMPERSAND = /&(?!#?\w{1,32};)/g;
const UNFINISHED_REFERENCE = /&#?\w{0,32}$/;
const LATE_DECLARATION = /^(\s+)(<\?xml\s[^>]*>)/;
const MAX_LEADING_SPACE = 4096;

/**
 * Mends two slips that leave no doubt about what was meant: space before the XML declaration, and
 * the unescaped `&` of a URL. Lines keep their numbers. Pass parsed values to `withAmpersands`.
 */
export async function* forgiving(chunks: AsyncIterable<string>): AsyncGenerator<string> {
  let heldBack = '';
  let atStart = true;
  for await (const chunk of chunks) {
    let text = heldBack + chunk;
    heldBack = text;
    if (atStart && !text.includes('>') && text.length < MAX_LEADING_SPACE) continue;
    if (atStart) text = text.replace(LATE_DECLARATION, '$2$1');
    atStart = false;
    heldBack = UNFINISHED_REFERENCE.exec(text)?.[0] ?? '';
    yield text.slice(0, text.length - heldBack.length).replace(BARE_AMPERSAND, STAND_IN);
  }
  yield heldBack;
}

export function withAmpersands(value: string): string {
  return value.replaceAll(STAND_IN, '&');
}
