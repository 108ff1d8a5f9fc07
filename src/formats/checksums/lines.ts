import { tryParseDigest } from '../digest.js';

/** A checksum as a tool wrote it, before anything is checked. */
export interface Written {
  /** Empty if the tool named no file. */
  name: string;
  algorithm?: string;
  value: string;
}

/** The tools that print one line for a file. The first pattern that fits is taken. */
const LINES = [
  // sha256sum, shasum and `md5 -r`. A star marks a file that was read as binary.
  /^(?<value>[\da-f]{8,})(?:\s+\*?(?<name>.*))?$/is,
  // `sha256sum --tag`, cksum, BSD's sha256 and OpenSSL, which may have read standard input.
  /^(?<algorithm>[\w/-]*)\s*\((?<name>.*)\)\s*=\s*(?<value>\S+)$/s,
  // Get-FileHash, as a table or through Export-Csv. The bundler escapes no regex, and an ellipsis
  // as it is would make V8 keep all of the bundle in two bytes a character.
  /^"?(?<algorithm>SHA\d+|MD5)"?[\s,;]+"?(?<value>[\da-f]{32,}[.\u2026]*)"?(?:[\s,;]+"?(?<name>.*?)"?)?$/is,
  // hashdeep, which puts the size first and the strongest digest last.
  /^\d+,(?:(?<value>[\da-f]{32,}),)+(?<name>.+)$/is,
  // Two columns of a spreadsheet.
  /^"?(?<value>[\da-f]{32,})"?[,;]"?(?<name>.+?)"?$/is,
];
const LABELLED = /^(?<value>\S+)(?:\s+\*?(?<name>.*))?$/s;
const DIGEST_LAST = /[\s,;]"?(?<value>[\da-f]{32,128})"?$/i;

/** What those tools print around their checksums. */
const DECORATION =
  /^(?:[#;]|%%%%|[-\s]+$|"?(?:Algorithm"?[\s,;]+"?)?Hash"?(?:[\s,;]+"?Path"?)?$|CertUtil\s?:(?!.*FAILED))/i;

export function isDecoration(text: string): boolean {
  return DECORATION.test(text);
}

/** A line that starts with its digest, or with the algorithm's name. */
export function readLine(text: string): Written | undefined {
  for (const pattern of LINES) {
    const { name = '', algorithm, value } = pattern.exec(text)?.groups ?? {};
    if (value !== undefined) return { name, algorithm, value };
  }
  // `sha256:HEX` or SRI, with or without a name.
  const { name = '', value = '' } = LABELLED.exec(text)?.groups ?? {};
  if (tryParseDigest(value)) return { name, value };
  return tryParseDigest(text) && { name: '', value: text };
}

/** `NAME  HEX`, as release scripts and spreadsheets have it. */
export function readReversedLine(text: string): Written | undefined {
  const match = DIGEST_LAST.exec(text);
  if (!match?.groups?.value) return undefined;
  const name = text.slice(0, match.index).trim();
  return { name: name.replace(/^"(.*)"$/s, '$1'), value: match.groups.value };
}
