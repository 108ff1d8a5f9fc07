import { addressOf, mayBeOfRepository, type Address } from '../../formats/repository/layout.js';
import { parseUrl, pathBelow, type HttpUrl } from '../../http/url.js';
import type { Mount, Settings } from '../config/settings.js';

/** The same file at each mirror of the mount that the URL lies under; none if there is no such mount. */
export function mirrorsOf({ mounts }: Settings, url: HttpUrl): HttpUrl[] {
  const [innermost] = mounts
    .flatMap(({ mirrors }) =>
      mirrors.flatMap((mirror) => {
        const rest = pathBelow(mirror, url);
        return rest === undefined ? [] : { mirrors, rest };
      }),
    )
    .sort((one, other) => one.rest.length - other.rest.length);
  return innermost?.mirrors.map(({ href }) => parseUrl(href + innermost.rest)) ?? [];
}

export function isMounted(settings: Settings, url: HttpUrl): boolean {
  return mirrorsOf(settings, url).length > 0;
}

/** The mirrors of a mount are one repository, which goes by the first one's URLs. */
export function canonical(settings: Settings, url: HttpUrl): HttpUrl {
  return mirrorsOf(settings, url)[0] ?? url;
}

/** A URL copied from a client's configuration may be that of our own mount. We would wait on ourselves for every file. */
export function behindOwnMount(
  { mounts }: Settings,
  own: { host: string; port: number } | undefined,
  href: string,
): string {
  const { host, port, target } = parseUrl(href);
  if (port !== own?.port || ![own.host, '127.0.0.1', 'localhost'].includes(host)) return href;
  const mount = mountOf(target, mounts);
  const mirror = mount?.mirrors[0];
  return mirror && !mirror.userinfo ? mirror.href + target.slice(mount.path.length) : href;
}

/** The mount of a path on our own port: the innermost, if mounts are nested. */
export function mountOf(target: string, mounts: readonly Mount[]): Mount | undefined {
  let found: Mount | undefined;
  for (const mount of mounts) {
    if (target.startsWith(mount.path) && mount.path.length > (found?.path.length ?? 0))
      found = mount;
  }
  return found;
}

/** A URL that may be part of a repository, spelt as the first mirror of its mount would. */
export interface Target {
  url: HttpUrl;
  address: Address;
  isMounted: boolean;
}

export function targetOf(settings: Settings, asked: HttpUrl): Target | undefined {
  if (!mayBeOfRepository(asked)) return undefined;
  const [first] = mirrorsOf(settings, asked);
  const url = first ?? asked;
  return { url, address: addressOf(url), isMounted: first !== undefined };
}
