import { Readable } from 'node:stream';
import { parseLinks } from '../../../formats/links.js';
import { isMetalinkName } from '../../../formats/metalink/media-type.js';
import { parseMetalink } from '../../../formats/metalink/parse.js';
import { locationOf } from '../../../http/location.js';
import { isRedirect } from '../../../http/statuses.js';
import { pathOf, tryResolveUrl } from '../../../http/url.js';
import type { Relayed, Stored } from '../../messages/answer.js';
import { isMetalink } from '../rules/responses.js';
import type { Target } from '../target.js';
import { needsAuthorization } from '../visibility.js';
import type { RecentRedirects } from './recent-redirects.js';

/** Of a longer private Metalink, the mirrors are not noted. */
const MAX_METALINK_BYTES = 4 * 1024 * 1024;

/** Notes the URLs that an answer sends its client to, before the client can go there. */
export function withReferralsNoted<T extends Stored | Relayed>(
  recent: RecentRedirects,
  target: Target,
  answer: T,
): T {
  const { head } = answer;
  const { url, request, isPrivate, owner } = target;
  const location = isRedirect(head) ? locationOf(head, url) : undefined;
  if (location)
    recent.note(location, {
      referrer: target.referrer ?? { url, key: target.key },
      client: request.client,
      private: isPrivate,
      owner,
    });
  if (!needsAuthorization(target)) return answer;

  const noteMirror = (mirror: { url: string }): void => {
    const named = tryResolveUrl(mirror.url);
    if (named) recent.note(named, { private: true, owner });
  };
  const links = parseLinks(head.fields, url);
  links.mirrors.forEach(noteMirror);
  if (links.metalink) recent.note(links.metalink, { private: true, owner });
  if (answer.kind !== 'relayed' || !(isMetalink(head) || isMetalinkName(pathOf(url))))
    return answer;
  return { ...answer, chunks: afterReading(answer.chunks, noteMirror) };
}

/** Holds a Metalink back until its mirrors are known. */
async function* afterReading(
  chunks: AsyncIterable<Buffer>,
  onMirror: (mirror: { url: string }) => void,
): AsyncGenerator<Buffer> {
  const held: Buffer[] = [];
  let length = 0;
  for await (const chunk of chunks) {
    held.push(chunk);
    length += chunk.length;
    if (length > MAX_METALINK_BYTES) yield* held.splice(0);
  }
  const files = await parseMetalink(Readable.from(held), '').catch(() => []);
  files.flatMap(({ mirrors }) => mirrors).forEach(onMirror);
  yield* held;
}
