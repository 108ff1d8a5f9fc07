import { isIP } from 'node:net';
import type { Fields } from '../../http/fields.js';
import { bareHost, parseUrl } from '../../http/url.js';
import { fromBytes } from '../bytes.js';
import { wordsOf } from '../conf/directives.js';
import type { Configuration, Section } from '../conf/servers.js';
import { requestAsTyped, type NginxRequest } from '../key/request.js';
import { defaultKey, parseProxyPass, type Upstream } from '../key/server.js';
import { parseTemplate } from '../key/template.js';
import { cannotTell, hasNoKey, readAt, type Place } from '../place.js';
import { Context } from './context.js';
import { Router } from './router.js';
import { chooseServer, type ServerChoice } from './server-choice.js';
import type { Text, Variables } from './variables.js';
import { requestWarnings, zoneOf, zoneWarnings, type Zone } from './zone.js';

export interface KeyQuery {
  url: string;
  fields?: Fields;
  method?: string;
  /** The port that the request arrives at, if not the URL's. */
  port?: number;
  /** Values for variables, in bytes, by lower-case name. */
  variables?: ReadonlyMap<string, string>;
}

export interface Block extends Place {
  name: string;
}

/** What in the configuration gave a key. */
export interface KeyOrigin extends Zone {
  server: Block;
  location: Block | null;
}

export interface ConfiguredKey {
  /** Bytes. */
  key: string;
  template: string | null;
  variables: Record<string, string>;
  origin: KeyOrigin;
  warnings: string[];
}

/** The key that nginx would give a request. Where that cannot be known, it throws. */
export function configuredKey(configuration: Configuration, query: KeyQuery): ConfiguredKey {
  const { fields = [], variables: given = new Map<string, string>() } = query;
  const url = parseUrl(query.url);
  const request = requestAsTyped(query.url, fields, query.method);
  const port = query.port ?? url.port;
  const literal = bareHost(url.host);
  const choice = chooseServer(configuration.servers, {
    host: request.host ?? '',
    port,
    scheme: query.port === undefined ? url.scheme : undefined,
    address: given.get('server_addr') ?? (isIP(literal) ? literal : undefined),
  });
  assertReadAsUsual(request, choice, configuration.http);

  const router = new Router(configuration, { ...choice, port }, request, given);
  router.route();
  const { context, variables } = router;
  const { pass, location } = context;
  const place = location?.section.place ?? choice.server.place;
  if (!pass) {
    const why = `${location ? 'this location' : 'no location matches, and the server'} has no proxy_pass`;
    throw context.refusalOf('404', { place }, why);
  }
  const module = pass.name.replace('_pass', '');
  if (module === 'proxy') router.upstream = upstreamOf(pass, variables);
  const zone = zoneOf(module, context, variables);
  const template = context.inherited(`${module}_cache_key`)?.args[0];
  if (!template && module !== 'proxy') throw hasNoKey(place, `there is no ${module}_cache_key`);

  return {
    key: template
      ? variables.expand(template)
      : defaultKey(router.scope.request, router.scope.server),
    template: template?.text ?? null,
    variables: template ? valuesIn(template, variables) : {},
    origin: {
      server: { name: choice.match?.name.pattern ?? 'the default server', ...choice.server.place },
      location: location
        ? { name: location.section.args.map(({ text }) => text).join(' '), ...place }
        : null,
      ...zone,
    },
    warnings: [
      ...router.warnings,
      ...zoneWarnings(module, zone),
      ...(zone.zone ? requestWarnings(module, request.wire.method, context, variables) : []),
    ],
  };
}

function upstreamOf(pass: Section, variables: Variables): Upstream {
  const [text = ''] = wordsOf(pass);
  const address = variables.expand({ text, place: pass.place });
  return { ...readAt(pass.place, () => parseProxyPass(address)), hasVariables: text.includes('$') };
}

function valuesIn({ text, place }: Text, variables: Variables): Record<string, string> {
  const names = parseTemplate(text).flatMap((part) => (typeof part === 'string' ? [] : part.name));
  return Object.fromEntries(names.map((name) => [name, fromBytes(variables.get(name, place))]));
}

/** These settings change how a request is parsed, partly before its server is known. */
function assertReadAsUsual(request: NginxRequest, choice: ServerChoice, http: Section[]): void {
  const hasOddHeader = request.wire.fields.some(([name]) => /[^a-z\d-]/i.test(name));
  const settings: [name: string, value: string, matters: boolean][] = [
    ['merge_slashes', 'off', /(?:\/|%2f){2}/i.test(request.rawPath)],
    ['underscores_in_headers', 'on', hasOddHeader],
    ['ignore_invalid_headers', 'off', hasOddHeader],
  ];
  for (const { directives } of [choice.defaultServer, choice.server]) {
    for (const [name, value, matters] of settings) {
      const directive = new Context([directives, http]).inherited(name);
      if (!matters || !directive || wordsOf(directive)[0] !== value) continue;
      throw cannotTell(directive.place, `this request under "${name} ${value}"`);
    }
  }
}
