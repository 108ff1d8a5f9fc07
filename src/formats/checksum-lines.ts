import { tryParseDigest } from './digest.js';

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
  // Get-FileHash, as a table or through Export-Csv.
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

/** Also in the German, French, Spanish and Italian of Windows. */
const CERTUTIL =
  /^(?:\S+ )?(?<algorithm>SHA\d+|MD5)\W(?:hash )?(?:of|von|de|di) (?:file )?(?<name>.+?)\s?:$/i;
const GPG = /^(?:(?<name>.+):\s*)?(?:(?<algorithm>[A-Z]+\d+) = ?)?(?<value>[\da-fA-F ]*)$/;
const HEX_GROUPS = /^[\da-f]{2,8}(?: +[\da-f]{2,8})*$/i;
const HEX = /^[\da-f]+$/i;
const PROPERTY = /^(Algorithm|Hash|Path)\s*:\s*(.*)$/;
/** Twice the longest digest, so that a file of hex lines is not collected whole. */
const MAX_VALUE_LENGTH = 256;
const MAX_NAME_LENGTH = 4096;

/** A checksum that takes several lines. */
export interface OpenRecord extends Written {
  tool: 'certutil' | 'gpg' | 'Get-FileHash';
}

/** The first line of what certutil, `gpg --print-md` or `Get-FileHash | Format-List` prints. */
export function startRecord(text: string): OpenRecord | undefined {
  const blank: OpenRecord = { tool: 'Get-FileHash', name: '', value: '' };
  if (PROPERTY.test(text)) return continueRecord(blank, text, false);
  const certutil = CERTUTIL.exec(text)?.groups;
  const { name = '', algorithm, value = '' } = certutil ?? GPG.exec(text)?.groups ?? {};
  if (name === '' && value === '') return undefined;
  const tool = certutil ? 'certutil' : 'gpg';
  return { tool, name, algorithm, value: value.replaceAll(' ', '') };
}

/** Whether this is gpg's grouped hex, whose first group would pass for a digest of its own. */
export function isGroupedHex(text: string): boolean {
  return text.includes(' ') && HEX_GROUPS.test(text);
}

/** The record with this line added, or nothing if the line is not part of it. */
export function continueRecord(
  record: OpenRecord,
  text: string,
  isIndented: boolean,
): OpenRecord | undefined {
  const { tool, name, value } = record;
  if (value.length > MAX_VALUE_LENGTH || name.length > MAX_NAME_LENGTH) return undefined;
  if (tool !== 'Get-FileHash') {
    const isMore = HEX_GROUPS.test(text) || (value === '' && HEX.test(text));
    return isMore ? { ...record, value: value + text.replaceAll(' ', '') } : undefined;
  }
  const [, property, content = ''] = PROPERTY.exec(text) ?? [];
  if (property === 'Algorithm' && !record.algorithm) return { ...record, algorithm: content };
  if (property === 'Hash' && value === '') return { ...record, value: content };
  if (property === 'Path' && name === '') return { ...record, name: content };
  if (property !== undefined || !isIndented) return undefined;
  // PowerShell wraps a long value at the width of its window.
  return name === '' ? { ...record, value: value + text } : { ...record, name: name + text };
}
