import { secretsIn } from '../../http/url-secrets.js';
import { pathOf, percentDecode, type HttpUrl } from '../../http/url.js';
import type { Release } from './lock-format.js';

/** `NAME/-/NAME-VERSION.tgz`, where some registries repeat the scope. */
const TARBALL = /\/((?:@[^/]+\/)?([^/]+))\/-\/(?:@[^/]+\/)?\2-([^/]+)\.tgz$/;
const CRATE = /\/([^/]+)\/([^/]+)\/download$|\/([^/]+\.crate)$/;
/** Python's index and its mirrors keep a file under its own BLAKE2 digest. */
const DISTRIBUTION = /\/packages\/[\da-f]{2}\/[\da-f]{2}\/[\da-f]{60}\/[^/]+$/;

/** What a release is called at every registry. */
export function releaseName({ client, name, version }: Release): string {
  return client === 'cargo' ? `${name}-${version}.crate` : `${name}@${version}`;
}

/** Whether all that may look random in a URL is what a registry calls the package, which is no secret. */
export function isPlainPackageUrl(url: HttpUrl): boolean {
  const path = percentDecode(url.target);
  const at = [TARBALL, DISTRIBUTION]
    .map((layout) => path.search(layout))
    .find((index) => index >= 0);
  return at !== undefined && !/[?;]/.test(path) && secretsIn(path.slice(0, at)).length === 0;
}

/** A release or a commit stays what it is. Another URL, such as that of `latest.tgz`, may have moved on. */
export function namesVersion(url: HttpUrl): boolean {
  return /\d\.\d|-\d|[\da-f]{40}/.test(url.target);
}

/** The `releaseName` of the package that a registry would have at this URL. */
export function releaseAt(url: HttpUrl): string | undefined {
  const path = percentDecode(pathOf(url));
  const [, name, , version = ''] = TARBALL.exec(path) ?? [];
  if (name) return releaseName({ client: 'npm', name, version });
  const [, crate, crateVersion = '', fileName] = CRATE.exec(path) ?? [];
  return crate ? `${crate}-${crateVersion}.crate` : fileName;
}
