import { SemelError } from '../../errors.js';
import { quoted } from '../../formats/printable.js';
import type { RootIndex } from '../../formats/repository/format.js';
import { isLoneIndex } from '../../formats/repository/layout.js';
import { parseHttpDate } from '../../http/dates.js';
import { fieldValue, type ResponseHead } from '../../http/fields.js';
import type { HttpUrl } from '../../http/url.js';
import { unsafeUpdate } from '../../protocol/repository.js';

/** How far a publisher's clock may be ahead of ours. */
const CLOCK_SKEW_MS = 10 * 60_000;

interface Context {
  origin: string;
  now: number;
  /** The root index that this one would replace. */
  inTree?: RootIndex;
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

/** Whether `date` is before `held`. A `held` in the future is ignored, or it would block every update until then. */
export function isOlder(date: number | undefined, held: number | undefined, now: number): boolean {
  return date !== undefined && held !== undefined && date < held && held <= now + CLOCK_SKEW_MS;
}

/** Refuses a root index that apt would refuse as the successor of the tree's. */
export function checkSuccessor(
  { publisher, date }: RootIndex,
  { origin, now, inTree }: Context,
): void {
  if (inTree?.publisher !== undefined && publisher !== inTree.publisher) {
    const whose = publisher === undefined ? 'names no publisher' : `is from ${quoted(publisher)}`;
    throw unsafeUpdate(
      `${origin} ${whose}, and the tree is from ${quoted(inTree.publisher)}`,
      'Check the URL and the directory.',
    );
  }
  if (date !== undefined && date > now + CLOCK_SKEW_MS) {
    throw unsafeUpdate(
      `${origin} is dated ${shown(date)}, in the future`,
      "Check this machine's clock, or try another mirror.",
    );
  }
}

/** Why a root index may be a replay of an old one, which a good signature does not rule out. */
export function stalenessOf(
  { date, validUntil }: RootIndex,
  { origin, now, inTree }: Context,
): SemelError | undefined {
  const stale = (problem: string): SemelError =>
    new SemelError('stale-index', `${origin} ${problem}`, {
      hint: 'The mirror may be out of date: try another, or take it anyway with --allow-stale.',
    });
  if (validUntil !== undefined && validUntil < now) return stale(`expired on ${shown(validUntil)}`);
  const treeDate = inTree?.date;
  if (date === undefined || treeDate === undefined || !isOlder(date, treeDate, now))
    return undefined;
  return stale(`is of ${shown(date)}, older than the tree's of ${shown(treeDate)}`);
}

function shown(time: number): string {
  return new Date(time).toISOString().replace(/T(.*)\.\d+Z/, ' $1 UTC');
}
