import { fieldValue, type Fields, type ResponseHead } from './fields.js';

/** The content codings that a request names and does not refuse, in lower case (RFC 9110 §12.5.3). */
export function acceptedCodings(fields: Fields): string[] {
  const members = fieldValue(fields, 'accept-encoding')?.toLowerCase().split(',') ?? [];
  return members
    .filter((member) => !/;\s*q=0(\.0*)?\s*$/.test(member))
    .map((member) => member.split(';', 1)[0]?.trim() ?? '');
}

export function codingOf({ fields }: ResponseHead): string | undefined {
  const coding = fieldValue(fields, 'content-encoding')?.trim().toLowerCase();
  return coding === 'identity' ? undefined : coding;
}
