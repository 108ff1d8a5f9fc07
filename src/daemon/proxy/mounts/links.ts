import type { IndexPlace, Rewriter } from '../../../formats/ecosystems/ecosystem.js';
import { ecosystemNamed } from '../../../formats/ecosystems/ecosystems.js';
import { pathBelow, tryResolveUrl, type HttpUrl } from '../../../http/url.js';
import type { Mount } from '../../config/settings.js';
import { mountOf } from '../../repository/mounts.js';
import { Refusal } from '../refusal.js';
import type { LinkKey } from './link-key.js';

/** Under a mount, `-/semel/TOKEN/NAME` leads to a file that lies outside its mirrors. No package is named `-`. */
const LINKS = '-/semel/';
const TOKEN = new RegExp(`(?<=/${LINKS})[\\w-]+`);

/**
 * Whether an index is the mount's own: one whose root holds a mirror, or a project's listing right
 * under one. Deeper down, a registry has pages that its users write, such as a project's description.
 */
export function isOwnIndex({ mirrors }: Mount, { root, subject }: IndexPlace): boolean {
  return mirrors.some(
    (mirror) =>
      pathBelow(root, mirror) !== undefined ||
      (subject === '' && /^[^/]+\/$/.test(pathBelow(mirror, root) ?? '')),
  );
}

/** `base` is how the client spells the mount. */
export function rewriterFor(
  mount: Mount,
  index: IndexPlace,
  { base, mounts, key }: { base: string; mounts: readonly Mount[]; key: LinkKey },
): Rewriter {
  // Any HTML page looks like a directory listing (an empty subject), so only the mount's own may sign links.
  const maySign = index.subject !== '' || isOwnIndex(mount, index);
  return {
    pathTo(url) {
      for (const mirror of mount.mirrors) {
        const rest = url.userinfo && !mirror.userinfo ? undefined : pathBelow(mirror, url);
        if (rest === undefined || rest.startsWith(LINKS)) continue;
        // An inner mount would lead elsewhere.
        if (mountOf(mount.path + rest, mounts) === mount) return base + rest;
      }
      return undefined;
    },
    sign: (text) => (maySign ? `${base}${LINKS}${key.sign(mount.path, text)}/` : undefined),
  };
}

/** For the log. The token encodes its URL, which may hold a signature. */
export function withoutToken(target: string): string {
  return target.replace(TOKEN, '***');
}

/** Where a path under the mount leads, if it has the form of a signed link. */
export function linkedUrl(
  mount: Mount,
  rest: string,
  key: LinkKey | undefined,
): HttpUrl | undefined {
  const links = ecosystemNamed(mount.format)?.links;
  if (!links || !rest.startsWith(LINKS)) return undefined;
  const [token = '', ...name] = rest.slice(LINKS.length).split('/');
  const signed = key?.open(mount.path, token);
  const url = tryResolveUrl((signed && links.follow(signed, name.join('/'))) ?? '');
  if (url) return url;
  const hint = 'Read the index again. For a lock file, restore links.key in the cache directory.';
  throw new Refusal(403, 'no index of this mount gave this link', hint);
}
