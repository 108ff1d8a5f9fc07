import { pathOf, percentDecode, type HttpUrl } from '../../http/url.js';
import type { Release } from './lock-format.js';

/** `NAME/-/NAME-VERSION.tgz`, where some registries repeat the scope. */
const TARBALL = /\/((?:@[^/]+\/)?([^/]+))\/-\/(?:@[^/]+\/)?\2-([^/]+)\.tgz$/;
const CRATE = /\/([^/]+)\/([^/]+)\/download$|\/([^/]+\.crate)$/;

/** What a release is called at every registry. */
export function releaseName({ client, name, version }: Release): string {
  return client === 'cargo' ? `${name}-${version}.crate` : `${name}@${version}`;
}

/** That of the release which a registry would have at this URL. */
export function releaseAt(url: HttpUrl): string | undefined {
  const path = percentDecode(pathOf(url));
  const [, name, , version = ''] = TARBALL.exec(path) ?? [];
  if (name) return releaseName({ client: 'npm', name, version });
  const [, crate, crateVersion = '', fileName] = CRATE.exec(path) ?? [];
  return crate ? `${crate}-${crateVersion}.crate` : fileName;
}
