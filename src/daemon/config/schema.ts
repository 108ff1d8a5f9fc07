import * as v from 'valibot';
import { SemelError } from '../../errors.js';
import { nearestName } from '../../formats/nearest-name.js';
import { quoted } from '../../formats/printable.js';
import { parseDuration, parseSize } from '../../formats/units.js';
import { parseListen } from '../../http/listen-address.js';
import { MAX_CONNECTIONS } from '../../protocol/fetch.js';
import { MOUNT_FORMATS } from './settings.js';
import { parseBucketUrl, parseEndpoint, parseRegion } from './shared.js';
import * as values from './values.js';

const text = v.string('must be text in quotes');
const flag = v.boolean('must be true or false, without quotes');
const amount = v.pipe(
  v.union([v.string(), v.number()], 'must be a number, or text in quotes'),
  v.transform(String),
);
const port = upTo(65_535, 'a port number');
const connections = upTo(MAX_CONNECTIONS, 'a whole number');
const headerName = v.pipe(
  text,
  v.trim(),
  v.regex(/^[\w!#$%&'*+.^`|~-]+$/, 'must be the name of a header, without a colon or a value'),
  v.toLowerCase(),
);
const parents = v.pipe(
  list(parsed(text, values.parseParent)),
  v.check((all) => !all.slice(0, -1).includes('direct'), 'may have "direct" only as its last item'),
);

const cache = {
  max_size: v.optional(parsed(amount, parseSize), '20g'),
  min_free: v.optional(parsed(amount, parseSize), '1g'),
  inactive: v.optional(parsed(amount, parseDuration), '90d'),
  volumes: v.optional(list(parsed(text, values.parseAbsolutePath)), []),
};

const network = {
  limit_rate: v.optional(parsed(amount, parseSize), 0),
};

const proxy = {
  listen: v.optional(parsed(amount, parseListen)),
  allow: v.optional(list(parsed(text, values.parseNetwork)), []),
  connect_ports: v.optional(list(port), [443]),
  host_prefix: v.optional(flag, false),
  cacert: v.optional(parsed(text, values.parseAbsolutePath)),
  credential_headers: v.optional(list(headerName), []),
};

const mount = {
  path: parsed(text, values.parseMountPath),
  mirrors: v.pipe(list(parsed(text, values.parseMirror)), v.nonEmpty('must name a mirror')),
  share: v.optional(flag, false),
  format: v.optional(oneOf([...MOUNT_FORMATS])),
};

const rule = {
  hosts: v.optional(v.pipe(list(text), v.nonEmpty('must name a host, or be left out'))),
  key: v.optional(text),
  ttl: v.optional(parsed(amount, parseDuration)),
  redirects: v.optional(oneOf(['rewrite', 'follow'])),
  decrypt: v.optional(flag),
  connections: v.optional(connections),
  http2: v.optional(flag),
  delta: v.optional(flag),
  consider_ims: v.optional(flag),
  verify_cacheability: v.optional(flag),
  cache_complete_responses: v.optional(flag),
  parents: v.optional(parents),
  parent_selection: v.optional(oneOf(['path', 'cache_key_url'])),
};

const shared = {
  url: v.optional(parsed(text, parseBucketUrl)),
  endpoint: v.optional(parsed(text, parseEndpoint)),
  region: v.optional(parsed(text, parseRegion)),
  write: v.optional(flag, true),
  digests_only: v.optional(flag, true),
};

const SECTIONS = {
  '[cache]': cache,
  '[network]': network,
  '[proxy]': proxy,
  '[shared]': shared,
  '[[mount]]': mount,
  '[[rule]]': rule,
};

/** config.toml. An issue's message follows the name of its key, unless its input is a SemelError. */
export const ConfigSchema = table('the file', {
  cache: v.optional(table('[cache]', cache), {}),
  network: v.optional(table('[network]', network), {}),
  proxy: v.optional(table('[proxy]', proxy), {}),
  shared: v.optional(table('[shared]', shared), {}),
  mount: v.optional(v.array(table('[[mount]]', mount), 'must be written [[mount]]'), []),
  rule: v.optional(v.array(table('[[rule]]', rule), 'must be written [[rule]]'), []),
});

export type Config = v.InferOutput<typeof ConfigSchema>;
export type RuleConfig = Config['rule'][number];

function table<Entries extends v.ObjectEntries>(title: string, entries: Entries) {
  const isTable = (input: unknown): boolean => typeof input === 'object' && !Array.isArray(input);
  return v.pipe(
    v.custom<object>(isTable, `must be written ${title}`),
    v.strictObject(entries, ({ expected, input }) =>
      expected === 'never' ? unknownKey(String(input), Object.keys(entries)) : 'is missing',
    ),
  );
}

function unknownKey(key: string, names: string[]): string {
  const [home] = Object.entries(SECTIONS).find(([, entries]) => Object.hasOwn(entries, key)) ?? [];
  if (home) return `is an unknown key here; it belongs under ${home}`;
  return `is an unknown key; the nearest valid name is "${nearestName(key, names)}"`;
}

function upTo(most: number, what: string) {
  const message = `must be ${what}, from 1 to ${most}`;
  return v.pipe(
    v.number(message),
    v.check((number) => Number.isInteger(number) && number >= 1 && number <= most, message),
  );
}

function list<Item extends v.GenericSchema>(item: Item) {
  return v.array(item, 'must be a list in [brackets]');
}

function oneOf<const Options extends string[]>(options: Options) {
  return v.picklist(options, ({ input }) => {
    const nearest = nearestName(String(input), options);
    const problem = `must be "${options.join('" or "')}", not ${quoted(String(input))}`;
    return `${problem}; the nearest is "${nearest}"`;
  });
}

function parsed<Input, Value>(
  schema: v.GenericSchema<Input, string>,
  parse: (text: string) => Value,
) {
  return v.pipe(
    schema,
    v.rawTransform<string, Value>(({ dataset, addIssue, NEVER }) => {
      try {
        return parse(dataset.value);
      } catch (error) {
        if (!(error instanceof SemelError)) throw error;
        addIssue({ input: error });
        return NEVER;
      }
    }),
  );
}
