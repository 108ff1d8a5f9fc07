import { createReadStream } from 'node:fs';
import * as v from 'valibot';
import { diskError, SemelError } from '../../errors.js';
import type { Digest } from '../../formats/description.js';
import { byteCount } from '../../http/extents.js';
import { parseUrl, redactUrl, type HttpUrl } from '../../http/url.js';
import type { AddRequest, AddResult, LookupRequest, LookupResult } from '../../protocol/lookup.js';
import type { Cache } from '../cache/cache.js';
import { inspectDigest, type Inspection } from '../cache/queries/inspector.js';
import { adviseOnRedirect } from '../cache/queries/redirect-advice.js';
import { PROXY_POLICY } from '../messages/policy.js';
import { lookUpInBucket } from '../shared/bucket.js';
import type { SharedTier } from '../shared/tier.js';
import type { Store } from '../store/store.js';
import { jsonRoute, type Route } from './route.js';
import { absolutePath, digestSchema, networkSchema } from './schemas.js';

const MAX_LISTED = 100;

const schema = v.partial(
  v.object({
    url: v.string(),
    digest: digestSchema,
    prefix: v.pipe(v.string(), v.regex(/^[\da-f]{1,63}$/)),
    network: networkSchema,
  }),
);

const NO_SUCH_PREFIX: Inspection = {
  held: [],
  fresh: false,
  reason: 'no cached file has a SHA-256 that starts so',
};

type LocalResult = Omit<LookupResult, 'shared'>;

export function lookupRoute(cache: Cache, tier: SharedTier): Route {
  return jsonRoute<LookupRequest>(
    '/v1/lookup',
    schema,
    async (asked, signal): Promise<LookupResult> => {
      const request = { ...asked, digest: completed(cache.store, asked.prefix) ?? asked.digest };
      const local = await lookUp(cache, request);
      await tier.prepare(request.network ?? {});
      const bucket = request.network && tier.bucketFor(request.network);
      if (!bucket || !(request.url ?? request.digest)) return { ...local, shared: null };
      const digest = local.sha256
        ? ({ algorithm: 'sha-256', hex: local.sha256 } as const)
        : request.digest;
      const wanted = digest
        ? { digest }
        : { resource: cache.settings().keyOf(parseUrl(request.url ?? ''), []).key };
      return { ...local, shared: await lookUpInBucket(bucket, wanted, signal) };
    },
  );
}

function completed(store: Store, prefix: string | undefined): Digest | undefined {
  const [hex, rival] = prefix === undefined ? [] : store.files.blobsStartingWith(prefix, 2);
  if (rival === undefined) return hex === undefined ? undefined : { algorithm: 'sha-256', hex };
  throw new SemelError(
    'bad-digest',
    `several files have a SHA-256 that starts with ${prefix ?? ''}`,
    {
      hint: 'Give more of its digits; `semel cache list --json` shows whole digests.',
    },
  );
}

async function lookUp(cache: Cache, { digest, ...request }: LookupRequest): Promise<LocalResult> {
  const url = request.url === undefined ? undefined : parseUrl(request.url);
  if (url && !digest) return resultOf(cache, await cache.inspect(url), url);
  if (!digest && request.prefix) return resultOf(cache, NO_SUCH_PREFIX, undefined);
  if (!digest)
    throw new SemelError('usage', 'nothing to look up', { hint: 'Give a URL or a digest.' });
  const result = resultOf(cache, await inspectDigest(cache, digest), url);
  if (!url) return result;
  const advice = await adviseOnRedirect(cache, {
    location: url,
    digests: [digest],
    targetAt: (other) => cache.probe(other, PROXY_POLICY),
    // A forward proxy sees only plain HTTP: the rest goes by in tunnels.
    passesThroughUs: ({ scheme }) => scheme === 'http',
  });
  const { action, reason } = advice;
  const location = advice.action === 'serve' ? null : advice.location.href;
  return { ...result, action, location, reason };
}

/** A key is a byte string, and nearly always UTF-8. */
export function showKey(key: string): string {
  return Buffer.from(key, 'latin1').toString();
}

function resultOf(
  { store, settings }: Cache,
  { sha256, size, held, fresh, reason }: Inspection,
  url: HttpUrl | undefined,
): LocalResult {
  const entries = sha256 ? store.entries.withBlob(sha256, MAX_LISTED) : [];
  const claims = sha256 ? store.claims.withBlob(sha256, MAX_LISTED) : [];
  const urls = [...entries, ...claims.filter(({ confirmed }) => confirmed)].map((known) =>
    redactUrl(known.url),
  );
  return {
    cached: sha256 !== undefined,
    fresh,
    sha256: sha256 ?? null,
    size: size ?? null,
    heldBytes: byteCount(held),
    key: url ? showKey(settings().keyOf(url, []).key) : null,
    urls: [...new Set(urls)],
    claims: claims.map(({ algorithm, hex, author, ...claim }) => ({
      algorithm,
      hex,
      author,
      url: redactUrl(claim.url),
    })),
    action: null,
    location: null,
    reason,
  };
}

export function addRoute(store: Store): Route {
  return jsonRoute<AddRequest>(
    '/v1/add',
    v.object({ path: absolutePath }),
    async ({ path }, signal): Promise<AddResult> => {
      const bytes = createReadStream(path, { highWaterMark: 1024 * 1024, signal });
      const { blob, alreadyHeld } = await store
        .add(bytes, { private: false, claimed: true })
        .catch((error: unknown) => {
          throw diskError(`read ${path}`, error);
        });
      blob.release();
      const { sha256, size } = blob;
      return { sha256, size, alreadyHeld, oversize: store.space.isOversize(size) };
    },
  );
}
