import * as v from 'valibot';
import { inspectNames, type Inspection } from '../../nginx/names/inspect.js';
import type { InspectTrieRequest } from '../../protocol/nginx.js';
import type { Settings } from '../config/settings.js';
import { explainKey } from './explain-key.js';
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
