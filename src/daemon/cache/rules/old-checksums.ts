import type { Claim } from '../../../formats/description.js';
import { hasSignedQuery } from '../../../http/url-secrets.js';
import { lastSegment, parseUrl, pathOf, percentDecode, type HttpUrl } from '../../../http/url.js';
import { isUsers } from '../../transfer/expectation.js';
import type { Target } from '../target.js';

/** A word with a digit in it, and what dots join to it: `1.0`, `rc2`, `1.1.1w`, `jdk21`, a commit. */
const VERSION = /[a-z]*\d[a-z\d]*(?:[._]\d[a-z\d]*)*/gi;
/** The rest of a signed query is new each time. */
const NAMING_PARAMETER =
  /(?<=[?&;])(v|ver|version|rel|release|tag|ref|rev|build|id|file|filename|name|path)=[^&]*/gi;

/** What the origin has to show before a blob that the user's checksum names may be its file. */
export type Proof = 'size' | 'bytes';

/** Whether only the user gave this digest for the URL, and its server has not announced the same. */
export function isOnlyUsers({ file: { announced }, request }: Target, claim: Claim): boolean {
  const { url, described } = request;
  // A program writes a lock file, and changes a URL and its hash together.
  if (!url || announced || described || claim.author === 'lock-file') return false;
  return claim.author === 'url' ? url.fragment !== undefined : isUsers(claim);
}

/**
 * Guards against a user who updates a URL but not its checksum, and would get the old version under
 * the new name.
 */
export function proofNeeded(
  asked: HttpUrl,
  claim: Claim,
  seenAt: readonly { url: string }[],
): Proof | undefined {
  const seen = seenAt.map(({ url }) => parseUrl(url));
  const versions = versionsIn(asked);
  const namesakes = seen.filter((url) => lastSegment(url) === lastSegment(asked));
  if (namesakes.some((url) => versionsIn(url).join() === versions.join())) return undefined;
  // A list says which name has the digest, but not in which directory.
  const known = claim.author === 'checksum-list' ? namesakes : seen;
  if (known.length === 0) return undefined;
  return known.some((url) => mayBeOneVersion(versions, versionsIn(url))) ? 'size' : 'bytes';
}

/** A mirror may have a number of its own in a directory, and a name may leave its version out. */
function mayBeOneVersion(one: readonly string[], other: readonly string[]): boolean {
  return (
    one.every((number) => other.includes(number)) || other.every((number) => one.includes(number))
  );
}

function versionsIn(url: HttpUrl): string[] {
  const { target } = url;
  const naming = hasSignedQuery(target)
    ? [pathOf(url), ...(target.match(NAMING_PARAMETER) ?? [])].join(' ')
    : target;
  return (
    percentDecode(naming)
      .match(VERSION)
      ?.map((version) => version.replace(/^v(?=\d)/i, '')) ?? []
  );
}
