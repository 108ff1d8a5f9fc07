import { fieldLines, fieldValue, type ResponseHead } from '../../http/fields.js';
import { lastSegment, pathOf, tryResolveUrl, type HttpUrl } from '../../http/url.js';
import { decodeFieldText } from '../text.js';
import { membersOf, type Carrier } from './carrier.js';

const RANKED_MIRROR = /;\s*rel="?duplicate"?;\s*pri=\d+;\s*geo=/i;

/** mirrorbits redirects without a digest, but answers `?sha256` with a line as sha256sum prints it. */
export const mirrorbits: Carrier = {
  location(head, url) {
    const saysSo = /^mirrorbits\b/i.test(fieldValue(head.fields, 'server') ?? '');
    if (!saysSo && !behavesSo(head, url)) return undefined;
    const target = `${pathOf(url)}?sha256`;
    return { ...url, target, href: url.origin + target, fragment: undefined };
  },
};

/**
 * A web server in front of it puts its own name in `Server`. What remains is a redirect to the same
 * file name elsewhere, with the other mirrors as links or, if there are none, its Cache-Control.
 */
function behavesSo(head: ResponseHead, url: HttpUrl): boolean {
  const location = decodeFieldText(fieldValue(head.fields, 'location') ?? '');
  const mirror = tryResolveUrl(location, url);
  // Another server may choose the file by the query, and then `?sha256` would ask about a different one.
  if (!mirror || mirror.origin === url.origin || url.target.includes('?')) return false;
  if (mirror.target.includes('?') || !lastSegment(url) || lastSegment(mirror) !== lastSegment(url))
    return false;
  return (
    fieldLines(head.fields, 'link').some((line) => RANKED_MIRROR.test(line)) ||
    membersOf(head, 'cache-control').sort().join() === 'no-cache,private'
  );
}
