import { isUtf8 } from 'node:buffer';

/** Enough for a byte-order mark or an XML declaration. */
export const SNIFF_BYTES = 100;

const DECLARED_ENCODING = /^<\?xml[^>]*\sencoding\s*=\s*["']([\w.:-]+)["']/;
const MULTIBYTE_OR_STRAY =
  /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[\x80-\xff]/g;
const UNFINISHED_SEQUENCE = /(?:[\xc2-\xf4]|[\xe0-\xf4][\x80-\xbf]|[\xf0-\xf4][\x80-\xbf]{2})$/;
/** Bytes 0x80 to 0x9f as Windows means them. Some Node releases decode them as controls. */
const WINDOWS_1252 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';

interface Decoder {
  decode(bytes: Uint8Array, options: { stream: boolean }): string;
}

/** Chooses by a text's first bytes. Every decoder drops a leading BOM. */
export function decoderFor(start: Uint8Array): Decoder {
  const [first, second] = start;
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) {
    return new TextDecoder('utf-16le');
  }
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) {
    return new TextDecoder('utf-16be');
  }
  return declaredDecoder(start) ?? new Utf8OrLatin1Decoder();
}

/** UTF-8, in which a byte that fits no sequence is read as Latin-1. */
export class Utf8OrLatin1Decoder implements Decoder {
  private unfinished: Buffer = Buffer.alloc(0);
  private atStart = true;

  decode(chunk: Uint8Array, { stream }: { stream: boolean }): string {
    const bytes = Buffer.concat([this.unfinished, chunk]);
    const tail = stream ? UNFINISHED_SEQUENCE.exec(bytes.subarray(-3).toString('latin1')) : null;
    const end = bytes.length - (tail?.[0].length ?? 0);
    this.unfinished = bytes.subarray(end);
    const text = decodeMixed(bytes.subarray(0, end));
    if (!this.atStart || text === '') return text;
    this.atStart = false;
    return text.replace(/^\ufeff/, '');
  }
}

function decodeMixed(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  return bytes.toString('latin1').replace(MULTIBYTE_OR_STRAY, (sequence) => {
    if (sequence.length > 1) return Buffer.from(sequence, 'latin1').toString();
    return WINDOWS_1252[sequence.charCodeAt(0) - 0x80] ?? sequence;
  });
}

/** Editors convert between Unicode and Latin-1 and leave the declaration, so only others count. */
function declaredDecoder(start: Uint8Array): Decoder | undefined {
  const opening = Buffer.from(start.subarray(0, SNIFF_BYTES)).toString('latin1');
  try {
    const decoder = new TextDecoder(DECLARED_ENCODING.exec(opening)?.[1]);
    return /^(utf-|windows-1252)/.test(decoder.encoding) ? undefined : decoder;
  } catch {
    return undefined;
  }
}
