import { hash } from 'node:crypto';
import { isLoneIndex } from '../../../formats/repository/layout.js';
import type { RootIndex } from '../../../formats/repository/format.js';
import { parseHttpDate } from '../../../http/dates.js';
import { fieldValue, type ResponseHead } from '../../../http/fields.js';
import type { HttpUrl } from '../../../http/url.js';

/** Root indexes that list the same files on the same date are one generation, however each is signed. */
export function nameOfGeneration({ date, indexes }: RootIndex): string {
  const digests = indexes.flatMap(({ forms }) => forms.map(({ digest }) => digest.hex));
  return hash('sha256', [date, ...digests].join());
}

/** A pacman database states no date, but mirrors keep its modification time. */
export function dateOf(
  url: HttpUrl,
  index: Pick<RootIndex, 'date'> | undefined,
  head: ResponseHead | undefined,
): number | undefined {
  if (!isLoneIndex(url.href)) return index?.date;
  return head && parseHttpDate(fieldValue(head.fields, 'last-modified'));
}
