import { messageOf } from '../../errors.js';
import type { Digest } from '../../formats/description.js';
import { isStrong } from '../../formats/digest.js';
import { fieldLines, type ResponseHead } from '../../http/fields.js';
import { resolveLocation } from '../../http/location.js';
import { redactUrl, type HttpUrl } from '../../http/url.js';
import type { NetworkSettings } from '../../protocol/fetch.js';
import { SourceFailure } from './failure.js';

const MAX_REDIRECTS = 20;

interface RedirectOptions {
  from: HttpUrl;
  /** Redirects followed so far. */
  count: number;
  mayDowngrade: boolean;
}

/** From https to http: the user allows it, or a digest that nobody on the path could have changed vouches for the bytes. */
export function allowsDowngrade(network: NetworkSettings, digests: readonly Digest[]): boolean {
  return network.allowDowngrade === true || digests.some(isStrong);
}

/** Where a redirect leads, if we may go there. */
export function redirectTarget(
  head: ResponseHead,
  { from, count, mayDowngrade }: RedirectOptions,
): HttpUrl {
  const refuse = (problem: string, hint: string): SourceFailure =>
    new SourceFailure('bad-redirect', from, problem, { hint });
  if (count >= MAX_REDIRECTS) {
    throw refuse(
      `more than ${MAX_REDIRECTS} redirects`,
      'The server redirects in a loop; check the URL.',
    );
  }
  let target: HttpUrl;
  try {
    target = resolveLocation(fieldLines(head.fields, 'location')[0] ?? '', from);
  } catch (error) {
    throw refuse(`bad redirect: ${messageOf(error)}`, 'semel follows only http and https URLs.');
  }
  if (from.scheme === 'https' && target.scheme === 'http' && !mayDowngrade) {
    throw refuse(
      `redirected from https to ${redactUrl(target.href)}, with no digest to check the bytes`,
      'Give --checksum, or accept the risk with --allow-downgrade.',
    );
  }
  return target;
}
