import * as v from 'valibot';
import { parseUrl } from '../../http/url.js';
import { reportKey } from '../../nginx/key/report.js';
import { hostHeader } from '../../nginx/key/request.js';
import { keyIn, valuesOf, withHost } from '../../nginx/key/setup.js';
import { inspectNames, type Inspection } from '../../nginx/names/inspect.js';
import type { CacheKeyRequest, CacheKeyResult, InspectTrieRequest } from '../../protocol/nginx.js';
import type { Keyed, Settings } from '../config/settings.js';
import { jsonRoute, type Route } from './route.js';
import { count, text } from './schemas.js';

const CacheKeyBody = v.object({
  url: v.string(),
  fields: v.optional(v.array(v.tuple([v.string(), v.string()]))),
  levels: text,
  vary: text,
  nginx: v.optional(
    v.object({
      method: text,
      template: text,
      proxyPass: text,
      location: text,
      serverName: text,
      serverPort: v.optional(count),
      slice: v.optional(count),
    }),
  ),
});

const InspectTrieBody = v.object({ hosts: v.optional(v.array(v.string()), []) });

export function nginxRoutes(settings: () => Settings): Route[] {
  return [
    jsonRoute('/v1/cache-key', CacheKeyBody, (request) => explainKey(request, settings())),
    jsonRoute('/v1/inspect-trie', InspectTrieBody, (request) => inspectRules(request, settings())),
  ];
}

function inspectRules({ hosts }: InspectTrieRequest, settings: Settings): Inspection {
  const inspection = inspectNames([{ addresses: [], names: settings.hosts }], hosts);
  return { ...inspection, warnings: settings.warnings };
}

type Derived = Omit<Keyed, 'rule'> & Partial<Keyed>;

export function explainKey(request: CacheKeyRequest, settings: Settings): CacheKeyResult {
  const { nginx, url, fields = [] } = request;
  const { key, rule, templated }: Derived = nginx
    ? keyIn(nginx, url, fields)
    : daemonKey(request, settings);
  return {
    ...reportKey(key, request),
    rule: rule?.pattern ?? null,
    template: templated?.template.text ?? null,
    variables: templated ? valuesOf(templated) : {},
  };
}

function daemonKey({ url: typed, fields = [] }: CacheKeyRequest, settings: Settings): Derived {
  const url = parseUrl(typed);
  const host = hostHeader(fields);
  return settings.keyOf(host === undefined ? url : withHost(url, host), fields);
}
