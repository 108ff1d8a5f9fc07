import { withoutFields } from '../../http/fields.js';
import { withoutSignature } from '../../http/url-secrets.js';
import { pathOf } from '../../http/url.js';
import { bestEffort } from '../store/index/best-effort.js';
import type { Entry } from '../store/index/entries.js';
import type { CacheParts } from './parts.js';
import { isAnnounced, uniqueVersion } from './rules/versions.js';
import { matches, mayResume, select } from './selection.js';
import type { Target } from './target.js';
import { isOfOtherLogin } from './visibility.js';

/**
 * `fetch -c` takes over the partial of a URL that differs only in its signature. Validators cannot be
 * compared across URLs, so the partial is treated as having none. Only `-c` resumes such a partial,
 * after comparing the size, the validators and an overlap.
 */
export function adoptEarlierLink(cache: CacheParts, target: Target): void {
  const { url, request, requestKey: key } = target;
  if (url !== request.url || !url.target.includes('?') || request.ranges) return;
  const selected = select(cache, target);
  if (selected.entry ?? selected.partial) return;

  const { entries, files, partials } = cache.store;
  const unsigned = withoutSignature(url.href);
  const isEarlierLink = (entry: Entry): boolean =>
    entry.url !== url.href &&
    withoutSignature(entry.url) === unsigned &&
    !isAnnounced(entry.version) &&
    matches(target, entry) &&
    !isOfOtherLogin(target, entry.response);
  const earlier = entries.unfinishedAt(`${url.origin}${pathOf(url)}?`).find(isEarlierLink);
  const [row] = earlier ? partials.named(earlier.version) : [];
  // Bytes that another URL leads to, or that a digest names, are found without this.
  if (!earlier || !row || row.identity || !entries.awaiting(earlier.version).every(isEarlierLink))
    return;

  const { fields } = earlier.response;
  const adopted: Entry = {
    key,
    url: url.href,
    version: uniqueVersion(),
    response: {
      ...earlier.response,
      // The server has not accepted this link yet, so it must be asked before the bytes are served.
      fields: [...withoutFields(fields, ['cache-control']), ['Cache-Control', 'no-cache']],
      private: earlier.response.private || target.isPrivate,
      login: undefined,
    },
  };
  if (!mayResume(target, adopted)) return;
  bestEffort(() => {
    entries.deleteAwaiting(earlier.version);
    files.save({ ...row, version: adopted.version });
    entries.save(adopted);
  });
}
