import { isIP } from 'node:net';
import { formatSize } from '../../formats/units.js';
import { bareHost, tryResolveUrl, type HttpUrl } from '../../http/url.js';
import type { Advice } from '../../protocol/dashboard.js';
import { MISS_REASONS } from '../cache/accounting.js';
import type { Settings } from '../config/settings.js';

/**
 * No key template, mount or lifetime is ever suggested. Each would apply to all files of a host, and
 * would serve a wrong or old one if past traffic was not typical.
 */
const EXPLANATIONS: Record<string, string | undefined> = {
  [MISS_REASONS.otherQuery]:
    'Another query may choose another file, so each is downloaded. A known checksum avoids that.',
  [MISS_REASONS.otherUrl]:
    'Only the download showed that they are the same. A known checksum would show it beforehand.',
  'the cached copy has no validator to check it by':
    'The server sends no `ETag` or `Last-Modified`, so only a new download is sure to be current.',
  'the origin did not confirm the cached copy':
    'The server sent the file anew, which it does when the file has changed.',
  'not stored: the request carried credentials':
    'What a login fetched is reused only if the server can confirm it, and this one cannot.',
  'not stored: a whole response answered a range, and cache_complete_responses is off':
    'A rule or a flag of the daemon turned `cache_complete_responses` off. It is on by default.',
  'not stored: the response says no-store':
    'The server forbids caching, and no setting overrides that.',
  'not stored: the response is private':
    'The server forbids caching, and no setting overrides that.',
  'not stored: the request says no-store':
    'The clients ask for this. Look for a no-store option in theirs.',
  'a refresh was asked for':
    'The clients ask for this. Look for a no-cache or refresh option in theirs.',
  'not in the cache': 'A first download. `semel prefetch` can do it ahead of time.',
};

export interface Setup {
  settings: Settings;
  /** Whether the proxy's authority may sign for this host. */
  isCertified: (url: HttpUrl) => boolean;
}

/** Why such misses happen, and what would avoid them under the settings that are in force now. */
export function adviceFor(reason: string, host: string, setup: Setup): Advice | null {
  if (reason === MISS_REASONS.tunnel) return adviceOnTunnel(host, setup);
  if (reason === MISS_REASONS.evicted || reason === MISS_REASONS.oversize) {
    const limit = formatSize(setup.settings.cache.maxSize);
    return {
      text: `The cache is limited by \`max_size\`, which is ${limit}, and by the free room on its disk.`,
    };
  }
  const text = EXPLANATIONS[reason];
  return text === undefined ? null : { text };
}

function adviceOnTunnel(host: string, { settings, isCertified }: Setup): Advice | null {
  // A client chose this name, and in a rule one such as `.org` would be a pattern.
  const isPlain = isIP(bareHost(host)) !== 0 || /^[\w-]+(\.[\w-]+)*$/.test(host);
  const url = isPlain ? tryResolveUrl(`https://${host}/`) : undefined;
  if (!url) return null;
  if (!settings.proxy.listen)
    return { text: '`semel run` tunnelled it, and no rule changes that.' };
  const { pattern, decrypt } = settings.ruleOf(url);
  const trust = 'run `semel daemon ca`, and have its clients trust what that prints';
  if (decrypt && isCertified(url))
    return {
      text: 'Its rule now decrypts it. Only connections that were open before stay tunnelled.',
    };
  if (decrypt)
    return { text: `It stays tunnelled, because the authority does not cover it: ${trust}.` };
  // Only one rule applies to a host, so a second one would hide what the first says.
  if (pattern !== null)
    return { text: `Its rule, for \`${pattern}\`, does not have \`decrypt\` turned on.` };
  if (!settings.canAppendRule) return { text: 'No rule has `decrypt` turned on for it.' };
  return {
    text: `Add this rule, run \`semel daemon reload\`, then ${trust}.`,
    setting: `[[rule]]\nhosts = [${JSON.stringify(host)}]\ndecrypt = true`,
  };
}
