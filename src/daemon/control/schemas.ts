import * as v from 'valibot';
import { ALL_ALGORITHMS, decodeDigest } from '../../formats/digest.js';
import { MAX_CONNECTIONS, MAX_JOBS } from '../../protocol/fetch.js';

export const count = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
export const concurrency = v.optional(v.pipe(count, v.minValue(1), v.maxValue(MAX_JOBS)));
export const text = v.optional(v.string());
export const flag = v.optional(v.boolean());
export const pattern = v.pipe(v.string(), v.nonEmpty());
const positive = v.pipe(v.number(), v.gtValue(0));
const algorithm = v.picklist(ALL_ALGORITHMS);
const digestFields = { algorithm, hex: v.string() };
const isWellFormed = (value: v.InferOutput<typeof digest>): boolean =>
  decodeDigest(value.algorithm, value.hex)?.hex === value.hex;
const digest = v.object(digestFields);
const MALFORMED = 'the digest is not lower-case hex of the right length';

export const absolutePath = v.pipe(v.string(), v.startsWith('/'));
export const digestSchema = v.pipe(digest, v.check(isWellFormed, MALFORMED));

const claim = v.pipe(
  v.object({
    ...digestFields,
    author: v.picklist([
      'user',
      'header',
      'metalink',
      'url',
      'checksum-list',
      'lock-file',
      'repository',
    ]),
  }),
  v.check((value) => isWellFormed(value), MALFORMED),
);

const sharedSchema = v.partial(
  v.object({
    variables: v.object({
      url: text,
      endpoint: text,
      region: text,
      write: text,
      digestsOnly: text,
    }),
    aws: v.object({
      variables: v.record(v.string(), v.string()),
      directory: absolutePath,
      configFile: v.optional(absolutePath),
      credentialsFile: v.optional(absolutePath),
    }),
    problem: v.object({ message: v.string(), hint: v.string() }),
  }),
);

export const networkSchema = v.partial(
  v.object({
    headers: v.array(v.tuple([v.string(), v.string()])),
    user: v.string(),
    netrc: v.array(v.object({ host: text, login: v.string(), password: v.string() })),
    cookies: v.array(
      v.object({
        domain: v.string(),
        includesSubdomains: v.boolean(),
        path: v.string(),
        secure: v.boolean(),
        expiresAt: v.optional(v.number()),
        name: v.string(),
        value: v.string(),
      }),
    ),
    clientCertificate: v.object({ cert: v.string(), key: v.string() }),
    ca: v.string(),
    trustPaths: v.array(absolutePath),
    insecure: v.boolean(),
    traceId: v.string(),
    proxies: v.partial(v.object({ http: v.string(), https: v.string(), noProxy: v.string() })),
    allowDowngrade: v.boolean(),
    http2: v.boolean(),
    delta: v.boolean(),
    limitRate: v.object({ bytesPerSecond: positive, group: v.string() }),
    retries: count,
    batch: v.pipe(v.string(), v.maxLength(100)),
    connections: v.pipe(count, v.minValue(1), v.maxValue(MAX_CONNECTIONS)),
    shared: sharedSchema,
    // Timers cannot count further.
    idleTimeoutMs: v.pipe(
      positive,
      v.transform((ms) => Math.min(ms, 2 ** 31 - 1)),
    ),
  }),
);

export const fileSpecSchema = v.partial(
  v.object({
    url: v.string(),
    userMirrors: v.array(v.string()),
    mirrors: v.array(
      v.object({
        url: v.string(),
        priority: v.number(),
        location: text,
        preferred: flag,
      }),
    ),
    name: v.string(),
    private: v.boolean(),
    claims: v.array(claim),
    size: count,
    pieces: v.object({
      algorithm,
      length: v.pipe(count, v.minValue(1)),
      hashes: v.array(v.string()),
    }),
    alternates: v.array(v.object({ size: v.optional(count), digests: v.array(digestSchema) })),
    zsync: absolutePath,
    metalinkSignature: v.string(),
    signedBy: v.string(),
  }),
);

export const signingSchema = v.partial(
  v.object({
    keyring: v.object({
      openpgp: v.array(v.string()),
      minisign: v.array(v.pipe(v.string(), v.base64(), v.length(56))),
    }),
    signature: v.string(),
  }),
);

/** How files are fetched, one at a time or in a job. */
export const fetchOptionsSchema = v.partial(
  v.object({
    ...signingSchema.entries,
    network: networkSchema,
    location: v.string(),
    metalink: v.boolean(),
    offline: v.boolean(),
    preferOffline: v.boolean(),
    refresh: v.boolean(),
    verify: v.boolean(),
    ignoreDigestHeaders: v.boolean(),
    dryRun: v.boolean(),
    pin: v.boolean(),
  }),
);

export const repositoryEntries = {
  url: v.string(),
  bases: v.array(v.string()),
  siblings: v.optional(v.array(v.string())),
  choice: v.optional(
    v.object({
      architectures: v.array(v.string()),
      components: v.array(v.string()),
      sources: v.boolean(),
      contents: v.boolean(),
      newest: flag,
      withDeps: flag,
      allowMissing: flag,
    }),
  ),
  allowStale: flag,
};
