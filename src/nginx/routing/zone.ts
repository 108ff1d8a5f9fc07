import { SemelError } from '../../errors.js';
import { quoted } from '../../formats/printable.js';
import { fromBytes } from '../bytes.js';
import { argumentsOf, wordsOf } from '../conf/directives.js';
import type { Section } from '../conf/servers.js';
import { parseLevels } from '../key/hashes.js';
import { placed, readAt } from '../place.js';
import type { Context } from './context.js';
import type { Variables } from './variables.js';

/** What `proxy_cache` and `proxy_cache_path` say. */
export interface Zone {
  zone: string | null;
  /** As written: a relative one starts at nginx's prefix. */
  directory: string | null;
  levels: string | null;
}

/** `module` is `proxy`, `fastcgi`, `uwsgi` or `scgi`, here as below. */
export function zoneOf(module: string, context: Context, variables: Variables): Zone {
  const cache = context.inherited(`${module}_cache`);
  const name = cache?.args[0] && fromBytes(variables.expand(cache.args[0]));
  if (!name || name === 'off') return { zone: null, directory: null, levels: null };
  const path = context
    .allInherited(`${module}_cache_path`)
    .find((each) => optionOf(each, 'keys_zone')?.split(':')[0] === name);
  const levels = path && optionOf(path, 'levels');
  if (levels !== undefined) readAt(path?.place, () => parseLevels(levels));
  return { zone: name, directory: path?.args[0]?.text ?? null, levels: levels ?? null };
}

export function zoneWarnings(module: string, { zone, directory }: Zone): string[] {
  if (zone === null) return [`nginx stores nothing here: no ${module}_cache is in effect`];
  if (directory !== null) return [];
  return [`no ${module}_cache_path has the zone ${quoted(zone)}, so its levels are not known`];
}

/** What keeps this one request out of a cache that is in effect. */
export function requestWarnings(
  module: string,
  method: string,
  context: Context,
  variables: Variables,
): string[] {
  const warnings = [`${module}_no_cache`, `${module}_cache_bypass`]
    .flatMap((name) => context.allInherited(name))
    .filter((directive) => appliesForSure(directive, variables))
    .map(({ name, place }) => placed(place, `${name} applies to this request`));
  const methods = context.allInherited(`${module}_cache_methods`).flatMap(wordsOf);

  if (['GET', 'HEAD', ...methods.map((each) => each.toUpperCase())].includes(method)) {
    return warnings;
  }
  return [...warnings, `nginx does not cache ${method}: it is not in ${module}_cache_methods`];
}

function appliesForSure(directive: Section, variables: Variables): boolean {
  return argumentsOf(directive).some((word) => {
    try {
      return !['', '0'].includes(variables.expand(word));
    } catch (error) {
      // It may read the response, and has no part in the key.
      if (error instanceof SemelError) return false;
      throw error;
    }
  });
}

function optionOf(directive: Section, name: string): string | undefined {
  return wordsOf(directive)
    .find((word) => word.startsWith(`${name}=`))
    ?.slice(name.length + 1);
}
