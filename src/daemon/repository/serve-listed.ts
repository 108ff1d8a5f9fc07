import { hasCode } from '../../errors.js';
import {
  directoryOf,
  nameOf,
  plainPath,
  signedPackageOf,
} from '../../formats/repository/layout.js';
import { isPayload } from '../../http/statuses.js';
import { parseUrl, type HttpUrl } from '../../http/url.js';
import { encodePath } from '../../protocol/repository.js';
import type { Consumer } from '../messages/answer.js';
import { withPolicy } from '../messages/request.js';
import type { HeldFile } from '../store/index/generations.js';
import { serveHeld } from './held.js';
import { askMirrors } from './mirrors.js';
import { isMissing, isUnavailable } from './missing.js';
import type { Client, RepositoryParts } from './parts.js';
import { isChangingIndex, refreshClaims } from './refresh.js';

const WITHDRAWN = 'already cached (the repository no longer lists it, but did)';
const UNCONFIRMED = 'a stale copy stands in, because its root index could not be revalidated';

/** Serves a package, or metadata below a root index, once the claims about it are up to date. */
export async function serveListed<T>(
  parts: RepositoryParts,
  client: Client,
  consume: Consumer<T>,
): Promise<T> {
  const { catalogue, doubted } = parts;
  const { request, target, get } = client;
  const { address, isMounted } = target;
  const isInDoubt = doubted.delete(address.text) || request.policy.refresh === true;
  // While every mirror is silent, none is waited for unless the client needs the file.
  const isCutOff = request.policy.standsInForMirrors && areAllSilent(parts, client);
  const sparing = isCutOff ? withPolicy(request, { offline: true }) : request;
  const confirmed = await refreshClaims(parts, { ...client, request: sparing }, isInDoubt);
  const asked = isCutOff && isMounted && catalogue.isOptional(address) ? sparing : request;
  const claim = catalogue.find(address);
  if (!claim) return serveUnlisted(parts, client, consume) ?? get(asked, consume);
  const isUnconfirmed =
    isChangingIndex(address, claim) && !confirmed.includes(claim.repository.place);
  if (isUnconfirmed && !request.policy.preferOffline) {
    // A held copy matches the held root index, which a client of the proxy gets at such a time.
    if (!request.policy.servesStale || !catalogue.holds(claim) || (isInDoubt && !isCutOff))
      return get(withPolicy(asked, { ignoresIndexClaims: true }), consume);
    return get(asked, (answer) => {
      const isUnasked = answer.kind === 'stored' && answer.basis === 'digest-hit';
      return consume(isUnasked ? { ...answer, basis: 'stale', reason: UNCONFIRMED } : answer);
    });
  }
  try {
    return await get(asked, consume);
  } catch (error) {
    // A mismatch may only mean that the package was republished, so the index is asked again.
    if (!hasCode(error, 'digest-mismatch', 'size-mismatch')) throw error;
    if (request.hasSent?.()) doubted.set(address.text, true);
    else if (!isInDoubt) await refreshClaims(parts, { ...client, request: sparing }, true);
    if (request.hasSent?.() || catalogue.find(address)?.digest.hex === claim.digest.hex)
      throw error;
    return get(request, consume);
  }
}

/** Undefined if no held copy could stand in for the file. */
function serveUnlisted<T>(
  parts: RepositoryParts,
  client: Client,
  consume: Consumer<T>,
): Promise<T> | undefined {
  const { catalogue } = parts;
  const { url, address, isMounted } = client.target;
  const withdrawn = catalogue.withdrawnBlobOf(address);
  if (withdrawn) return serveWithdrawn(parts, client, withdrawn, consume);
  if (!client.request.policy.standsInForMirrors || catalogue.speakingFor(address).length === 0)
    return undefined;
  // As a prefetch spells it. apt sends `./` and `//`, and pacman leaves `:` and `+` unencoded.
  const encoded =
    url.origin + plainPath(directoryOf(url.target)) + encodePath(nameOf(address.text));
  const held = heldFile(parts, url) ?? heldFile(parts, parseUrl(encoded));
  if (!held) return undefined;
  const signed = signedPackageOf(address.text);
  if (signed && !catalogue.find(signed) && catalogue.withdrawnBlobOf(signed))
    return serveHeld(client, held, WITHDRAWN, consume);
  const { servesStale, offline } = client.request.policy;
  if (!isMounted || !(servesStale || offline)) return undefined;
  return askMirrors(parts, client, consume).then((outcome) => {
    if ('result' in outcome) return outcome.result;
    const reason = `a stale copy stands in, because of ${outcome.failure.message}`;
    return serveHeld(client, held, reason, consume);
  });
}

/**
 * Serves a package that only an older index listed. Unless we have read all the current indexes,
 * one of them may list it with new bytes, so the mirror is asked first.
 */
async function serveWithdrawn<T>(
  parts: RepositoryParts,
  client: Client,
  blob: string,
  consume: Consumer<T>,
): Promise<T> {
  const { request, target, get } = client;
  const isSure = !request.policy.refresh && parts.catalogue.knowsIndexesFor(target.address);
  if (isSure || areAllSilent(parts, client)) {
    return serveHeld(client, { blob }, WITHDRAWN, consume).catch((error: unknown) => {
      if (!hasCode(error, 'not-cached')) throw error;
      return get(request, consume);
    });
  }
  try {
    const served = await get(request, async (answer) =>
      'head' in answer && answer.head.status >= 400 && answer.head.status !== 416
        ? undefined
        : { result: await consume(answer) },
    );
    if (served) return served.result;
  } catch (error) {
    if (request.hasSent?.() || !(isMissing(error) || isUnavailable(error))) throw error;
  }
  return serveHeld(client, { blob }, WITHDRAWN, consume);
}

function areAllSilent({ hosts }: RepositoryParts, { request }: Client): boolean {
  return request.sources.every(({ origin }) => hosts.of(origin).isSilent);
}

/** The last public response to a URL, if its body is held. */
function heldFile({ store, settings }: RepositoryParts, url: HttpUrl): HeldFile | undefined {
  const entry = store.entries
    .under(settings().keyOf(url, []).key)
    .find(({ response }) => isPayload(response) && !response.private);
  if (!entry?.blob || !store.files.blob(entry.blob)) return undefined;
  return { url: url.href, blob: entry.blob, head: entry.response };
}
