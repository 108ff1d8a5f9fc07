import { hasCode } from '../errors.js';
import { isHttpUrl } from '../http/url.js';
import type { Keyring } from './keyring.js';

export const MAX_SIGNATURE_BYTES = 1024 * 1024;

const OPENPGP_ENDINGS = ['.asc', '.sig', '.gpg', '.sign'];
const MINISIGN_ENDINGS = ['.minisig', '.sig'];

/**
 * What lies beside a file under the names that its signature may have, loaded one at a time.
 * `places` are the paths or URLs of the file. `load` returns nothing, or throws the server's
 * refusal, for a name that does not exist.
 */
export async function* neighbours(
  keyring: Keyring,
  places: string[],
  load: (place: string) => Promise<Buffer | undefined>,
): AsyncGenerator<Buffer> {
  const endings = new Set([
    ...(keyring.openpgp.length > 0 ? OPENPGP_ENDINGS : []),
    ...(keyring.minisign.length > 0 ? MINISIGN_ENDINGS : []),
  ]);
  const failures: unknown[] = [];
  let hasFound = false;
  for (const place of places) {
    try {
      for (const ending of endings) {
        const bytes = await load(withEnding(place, ending)).catch(ignoreAbsence);
        if (!bytes) continue;
        hasFound = true;
        yield bytes;
      }
    } catch (error) {
      failures.push(error);
    }
  }
  // If no server could be reached, report that rather than a missing signature.
  if (!hasFound && failures.length > 0 && failures.length === places.length) throw failures[0];
}

/** A URL's query, which may be an access token, stays at the end. */
function withEnding(place: string, ending: string): string {
  if (!isHttpUrl(place)) return place + ending;
  const [, path = '', query = ''] = /^([^?#]*)([^#]*)/.exec(place.trim()) ?? [];
  return path + ending + query;
}

/** Servers say "no such file" with any status, and with redirects that lead nowhere. */
function ignoreAbsence(error: unknown): undefined {
  if (hasCode(error, 'http-status', 'bad-redirect', 'not-cached')) return undefined;
  throw error;
}
