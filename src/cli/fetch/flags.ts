import { Flags, type Interfaces } from '@oclif/core';
import { enclosingRun } from '../../client/enclosing-run.js';
import { SemelError } from '../../errors.js';
import { quoted } from '../../formats/printable.js';
import { redactUrl } from '../../http/url.js';
import type { FetchRequest } from '../../protocol/fetch.js';

export const preferOfflineFlag = Flags.boolean({
  exclusive: ['offline'],
  summary: 'Use what is cached without asking, and fetch only the rest.',
});

export const lookupFlags = {
  location: Flags.string({
    helpValue: 'CC',
    summary: 'Prefer mirrors in this country, or these: de,fr.',
  }),
  'no-metalink': Flags.boolean({ summary: 'Neither ask for Metalinks nor follow mirror lists.' }),
  'dry-run': Flags.boolean({ summary: 'Only say what would be fetched.' }),
  offline: Flags.boolean({
    exclusive: ['refresh'],
    summary: 'Use the cache alone, even if stale.',
  }),
  'prefer-offline': { ...preferOfflineFlag, exclusive: ['offline', 'refresh'] },
  refresh: Flags.boolean({ summary: 'Ask the origin even if the cache has the answer.' }),
  'ignore-digest-headers': Flags.boolean({
    summary: 'Disregard checksums in response headers, if a server sends wrong ones.',
  }),
  verify: Flags.boolean({
    summary: 'Hash a cached file again before trusting it, as fetch always does.',
  }),
};

export function readLookupFlags(
  flags: Partial<Interfaces.InferredFlags<typeof lookupFlags>>,
): Pick<
  FetchRequest,
  | 'location'
  | 'metalink'
  | 'offline'
  | 'preferOffline'
  | 'refresh'
  | 'verify'
  | 'dryRun'
  | 'ignoreDigestHeaders'
> {
  const { location, refresh, verify, 'dry-run': dryRun } = flags;
  const offline = flags.offline || enclosingRun()?.offline;
  if (location && !/^[a-z]{2}(\s*,\s*[a-z]{2})*$/i.test(location)) {
    throw new SemelError('usage', `${quoted(redactUrl(location))} is not a country code`, {
      hint: 'Write two letters, as in --location de or --location de,fr. Redirects are always followed.',
    });
  }
  const ignoreDigestHeaders = flags['ignore-digest-headers'];
  return {
    location,
    metalink: !flags['no-metalink'],
    offline,
    preferOffline: flags['prefer-offline'] || enclosingRun()?.preferOffline,
    refresh,
    verify,
    dryRun,
    ignoreDigestHeaders,
  };
}
