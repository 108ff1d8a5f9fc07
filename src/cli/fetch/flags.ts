import { Flags, type Interfaces } from '@oclif/core';
import type { FetchRequest } from '../../protocol/fetch.js';

/** How files are looked for, by `fetch` and `prefetch` alike. */
export const lookupFlags = {
  location: Flags.string({ helpValue: 'CC', summary: 'Prefer mirrors in this country.' }),
  'no-metalink': Flags.boolean({ summary: 'Neither ask for Metalinks nor follow mirror lists.' }),
  'dry-run': Flags.boolean({ summary: 'Only say what would be fetched.' }),
  offline: Flags.boolean({
    exclusive: ['refresh'],
    summary: 'Use the cache alone, even if stale.',
  }),
  refresh: Flags.boolean({ summary: 'Ask the origin even if the cache has the answer.' }),
  verify: Flags.boolean({ summary: 'Hash a cached file again before trusting it.' }),
};

export function readLookupFlags(
  flags: Interfaces.InferredFlags<typeof lookupFlags>,
): Pick<FetchRequest, 'location' | 'metalink' | 'offline' | 'refresh' | 'verify' | 'dryRun'> {
  const { location, offline, refresh, verify, 'dry-run': dryRun } = flags;
  return { location, metalink: !flags['no-metalink'], offline, refresh, verify, dryRun };
}
