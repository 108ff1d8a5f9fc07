import * as v from 'valibot';
import { SemelError } from '../errors.js';
import { quoted } from '../formats/printable.js';
import type * as Public from './options.js';

type Schemas<Options> = Record<keyof Options, v.GenericSchema>;

const text = v.string('a string');
const texts = v.array(v.string('an array of strings'), 'an array of strings');
const flag = v.boolean('true or false');
const amount = v.pipe(v.number('a number'), v.minValue(0, 'zero or more'));
const signal = v.instance(AbortSignal, 'an AbortSignal');
const output = v.union(
  [text, v.object({ write: v.function(), on: v.function() })],
  'a path or a writable stream',
);

const request = {
  signal,
  onProgress: v.function('a function'),
  refresh: flag,
  headers: v.looseObject({}, 'an object, pairs or a Headers'),
  userAgent: text,
  user: text,
  netrc: flag,
  cookies: text,
  cacert: text,
  cert: text,
  key: text,
  insecure: flag,
  proxy: text,
  allowDowngrade: flag,
  limitRate: amount,
  connections: amount,
  http2: flag,
  retries: amount,
  timeoutMs: amount,
} satisfies Schemas<Public.RequestOptions>;

const file = {
  ...request,
  offline: flag,
  preferOffline: flag,
  verify: flag,
  dryRun: flag,
  location: text,
  metalink: flag,
  delta: flag,
  ignoreDigestHeaders: flag,
  keyring: texts,
} satisfies Schemas<Public.FileOptions>;

const CALLS = {
  fetch: {
    ...file,
    output,
    directory: text,
    checksum: text,
    sums: text,
    seed: text,
    signature: text,
    mirrors: texts,
    force: flag,
    trustServerNames: flag,
  } satisfies Schemas<Public.FetchOptions>,
  prefetch: { ...file, pin: flag, jobs: amount } satisfies Schemas<Public.PrefetchOptions>,
  lookup: { signal, digest: text } satisfies Schemas<Public.LookupOptions>,
  ranges: { ...request, output } satisfies Schemas<Public.RangesOptions>,
};

export type CallName = keyof typeof CALLS;

/** In plain JavaScript, a misspelt `checksum` would leave a file unverified. No message quotes a value, which may be a login. */
export function checkOptions(call: CallName, options: object): void {
  const schemas: Partial<Record<string, v.GenericSchema>> = CALLS[call];
  for (const [name, value] of Object.entries<unknown>({ ...options })) {
    const schema = Object.hasOwn(schemas, name) && schemas[name];
    if (!schema) {
      const hint = `${call}() takes an object with any of: ${Object.keys(schemas).sort().join(', ')}.`;
      throw new SemelError('usage', `${call}() has no option ${quoted(name)}`, { hint });
    }
    const [issue] = v.safeParse(v.optional(schema), value).issues ?? [];
    if (issue)
      throw new SemelError('usage', `the option ${name} must be ${issue.message}`, {
        hint: 'The types that come with semel describe each option.',
      });
  }
}
