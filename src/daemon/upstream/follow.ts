import { messageOf } from '../../errors.js';
import type { Digest } from '../../formats/description.js';
import { isStrong } from '../../formats/digest.js';
import { fieldLines, type ResponseHead } from '../../http/fields.js';
import { resolveLocation } from '../../http/location.js';
import { redactUrl, type HttpUrl } from '../../http/url.js';
import type { NetworkSettings } from '../../protocol/fetch.js';
import { SourceFailure } from './failure.js';

const MAX_REDIRECTS = 20;

/** A response that sends the request elsewhere. */
export class Redirect {
  constructor(
    readonly head: ResponseHead,
    readonly mayDowngrade: boolean,
  ) {}
}

/** Visits a URL, and each one that a redirect names, until something other than a redirect comes. */
export async function follow<T>(
  first: HttpUrl,
  visit: (url: HttpUrl, redirects: number) => Promise<T | Redirect>,
): Promise<T> {
  for (let url = first, count = 0; ; count++) {
    const result = await visit(url, count);
    if (!(result instanceof Redirect)) return result;
    if (count >= MAX_REDIRECTS) {
      const hint = 'The server redirects in a loop; check the URL.';
      throw badRedirect(url, `more than ${MAX_REDIRECTS} redirects`, hint);
    }
    url = locationIn(result, url);
  }
}

/** Whether https may redirect to http: only if the user allows it, or a strong digest will verify the bytes. */
export function allowsDowngrade(network: NetworkSettings, digests: readonly Digest[]): boolean {
  return network.allowDowngrade === true || digests.some(isStrong);
}

function locationIn({ head, mayDowngrade }: Redirect, from: HttpUrl): HttpUrl {
  let location: HttpUrl;
  try {
    location = resolveLocation(fieldLines(head.fields, 'location')[0] ?? '', from);
  } catch (error) {
    const hint = 'semel follows only http and https URLs.';
    throw badRedirect(from, `bad redirect: ${messageOf(error)}`, hint);
  }
  if (from.scheme === 'http' || location.scheme === 'https' || mayDowngrade) return location;
  throw badRedirect(
    from,
    `redirected from https to ${redactUrl(location.href)}, with no digest to check the bytes`,
    'Give --checksum, or accept the risk with --allow-downgrade.',
  );
}

function badRedirect(from: HttpUrl, problem: string, hint: string): SourceFailure {
  return new SourceFailure('bad-redirect', from, problem, { hint });
}
