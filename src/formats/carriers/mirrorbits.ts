import { fieldValue } from '../../http/fields.js';
import { hasRedirectStatus } from '../../http/statuses.js';
import { pathOf } from '../../http/url.js';
import type { Carrier } from './carrier.js';

/** mirrorbits redirects without a digest, but answers `?sha256` with a line as sha256sum prints it. */
export const mirrorbits: Carrier = {
  location(head, url) {
    const isMirrorbits = /^mirrorbits\b/i.test(fieldValue(head.fields, 'server') ?? '');
    if (!isMirrorbits || !hasRedirectStatus(head)) return undefined;
    const target = `${pathOf(url)}?sha256`;
    return { ...url, target, href: url.origin + target, fragment: undefined };
  },
};
