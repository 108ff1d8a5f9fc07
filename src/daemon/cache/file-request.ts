import { SemelError } from '../../errors.js';
import { claimsInResponse } from '../../formats/carriers.js';
import { orderMirrors } from '../../formats/mirror-order.js';
import { formatSize } from '../../formats/units.js';
import { fieldValue } from '../../http/fields.js';
import { parseUrl, type HttpUrl } from '../../http/url.js';
import type { FetchRequest, FileResult } from '../../protocol/fetch.js';
import { statusOf, type Planned, type Stored } from '../messages/answer.js';
import { DOWNLOAD_POLICY } from '../messages/policy.js';
import type { CacheRequest } from '../messages/request.js';
import { contradictedClaim, isUsers, mismatch } from '../transfer/expectation.js';
import { Statistics } from '../transfer/statistics.js';
import { Requester } from '../upstream/requester.js';
import { distinctUrls } from './byte-sources.js';

/** The request for one whole file, on behalf of the socket's owner. */
export function fileRequest(
  asked: FetchRequest,
  signal: AbortSignal,
  {
    statistics = new Statistics(),
    hasSent,
    onReceived,
  }: Partial<Pick<CacheRequest, 'statistics' | 'hasSent' | 'onReceived'>> = {},
): CacheRequest {
  const {
    network = {},
    claims = [],
    size,
    pieces,
    alternates,
    name,
    location,
    offline,
    refresh,
    verify,
    localCopy,
  } = asked;
  const url = asked.url === undefined ? undefined : parseUrl(asked.url);
  const given = [...(url ? [url] : []), ...(asked.userMirrors ?? []).map(parseUrl)];
  const listed = orderMirrors(asked.mirrors ?? [], location).map((mirror) => parseUrl(mirror.url));
  if (fieldValue(network.headers ?? [], 'range')) {
    throw new SemelError('usage', 'a Range header cannot be given', {
      hint: 'Use `semel ranges`.',
    });
  }
  const contradicted = claims.find((claim) => contradictedClaim({ claims: [claim] }, claims));
  if (contradicted) throw mismatch(contradicted, 'another says', claims);
  return {
    url,
    sources: distinctUrls([...given, ...listed]),
    requester: new Requester({ network, given }),
    expectation: {
      claims,
      size,
      pieces,
      // With other mirrors to turn to, one that announces another file is passed over.
      outranksHeaders:
        asked.ignoreDigestHeaders === true ||
        (claims.some(isUsers) && given.length + listed.length === 1),
      alternates: claims.some(({ author }) => author === 'user') ? [] : alternates,
    },
    policy: {
      ...DOWNLOAD_POLICY,
      mirrorLists: asked.metalink === false ? 'ignore' : 'negotiate',
      headOnly: asked.dryRun,
      resumes: asked.resume,
      ignoresDigestHeaders: asked.ignoreDigestHeaders,
      offline,
      preferOffline: asked.preferOffline,
      yields: asked.keptElsewhere,
      refresh,
      verify,
    },
    private: asked.private,
    name,
    location,
    localCopy,
    seed: asked.seed,
    zsync: asked.zsync,
    streams: asked.deliver === 'stream' && !asked.pin && !asked.keyring && !asked.resume,
    statistics,
    signal,
    hasSent,
    onReceived,
  };
}

export function sourcesIn({ sources, blamed }: Statistics): FileResult['sources'] {
  return [...sources]
    .map(([url, bytes]) => ({ url, bytes }))
    .sort((a, b) => Number(blamed.has(a.url)) - Number(blamed.has(b.url)) || b.bytes - a.bytes);
}

/** The result to report. For a stored answer, call it once the body is complete. */
export function fileResult(
  { url, statistics }: CacheRequest,
  answer: Stored | Planned,
): FileResult {
  const common = {
    url: url?.href ?? null,
    name: answer.name ?? null,
    path: null,
    networkBytes: statistics.networkBytes,
    sharedBytes: statistics.sharedBytes,
    reusedBytes: statistics.reused?.bytes ?? 0,
    ...(statistics.reused && { reusedFrom: statistics.reused.from }),
    warnings: [...statistics.warnings],
  };
  if (answer.kind === 'planned') {
    const { size, heldBytes } = answer;
    return {
      ...common,
      size: size ?? null,
      sha256: expectedSha256(answer),
      status: 'planned',
      reason: heldBytes > 0 ? `${formatSize(heldBytes)} are cached already` : 'not in the cache',
      verified: false,
      sources: answer.sources.map((source) => ({ url: source, bytes: 0 })),
    };
  }
  return {
    ...common,
    size: answer.body.size ?? null,
    sha256: answer.body.blob?.sha256 ?? null,
    status: statusOf(answer.basis, statistics.networkBytes),
    reason: statistics.reuseReason ?? answer.reason,
    verified: answer.claims.length > 0 || (url !== undefined && isAnnouncedBy(answer, url)),
    sources: sourcesIn(statistics),
  };
}

/** A fresh entry was checked against its own headers when it was stored. */
function isAnnouncedBy({ head, body }: Stored, url: HttpUrl): boolean {
  return claimsInResponse(head, url).some(({ hex }) => hex === body.blob?.sha256);
}

export function expectedSha256({ claims }: Stored | Planned): string | null {
  return claims.find(({ algorithm }) => algorithm === 'sha-256')?.hex ?? null;
}
