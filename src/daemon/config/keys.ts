import { withoutFields, type Fields } from '../../http/fields.js';
import { climbsOut, type HttpUrl } from '../../http/url.js';
import { withoutFinalDot } from '../../nginx/host.js';
import { readRequest } from '../../nginx/key/request.js';
import { serverInFrontOf } from '../../nginx/key/server.js';
import type { Rules } from './rules.js';
import type { Keyed, Mount, Settings } from './settings.js';

interface Alias {
  mirror: HttpUrl;
  first: HttpUrl;
}

export function keyMaker({ matcher, defaults }: Rules, mounts: Mount[]): Settings['keyOf'] {
  const aliases = aliasesByOrigin(mounts);
  return (asked: HttpUrl, fields: Fields): Keyed => {
    const url = underFirstMirror(asked, aliases.get(asked.origin) ?? []);
    const host = withoutFinalDot(url.host);
    const match = matcher.match(host);
    const { rule, template, serverName = host } = match?.name ?? defaults;
    if (!template) return { rule, key: url.href };
    // The request is the one that goes upstream, whichever way the client reached us.
    const request = readRequest({
      method: 'GET',
      target: url.target,
      fields: [['Host', url.authority], ...withoutFields(fields, ['host'])],
    });
    const scope = { request, server: serverInFrontOf(url, serverName), captures: match?.captures };
    return { rule, key: template.evaluate(scope), templated: { template, scope } };
  };
}

/** Longest first, so that the innermost of nested mirrors wins. */
function aliasesByOrigin(mounts: Mount[]): Map<string, Alias[]> {
  const aliases = mounts
    .flatMap(({ mirrors }) => mirrors.map((mirror) => ({ mirror, first: mirrors[0] ?? mirror })))
    .sort((one, other) => other.mirror.target.length - one.mirror.target.length);
  const byOrigin = new Map<string, Alias[]>();
  for (const alias of aliases) {
    const { origin } = alias.mirror;
    byOrigin.set(origin, [...(byOrigin.get(origin) ?? []), alias]);
  }
  return byOrigin;
}

function underFirstMirror(url: HttpUrl, aliases: Alias[]): HttpUrl {
  const alias = aliases.find(({ mirror }) => url.target.startsWith(mirror.target));
  if (!alias) return url;
  const { mirror, first } = alias;
  const rest = url.target.slice(mirror.target.length);
  // A mirror speaks for the mounted directory only, not for the rest of the first mirror's server.
  if (climbsOut(rest)) return url;
  return { ...first, target: first.target + rest, href: first.href + rest };
}
