import { isIP } from 'node:net';
import { quoted } from '../../formats/printable.js';
import { toBytes } from '../../nginx/bytes.js';
import { compileTemplate, type Template } from '../../nginx/key/template.js';
import { HostMatcher, type ServerName } from '../../nginx/names/matcher.js';
import { parsePattern } from '../../nginx/names/pattern.js';
import { configError, placed, readAt, type Place } from '../../nginx/place.js';
import type { DaemonFlags } from '../../protocol/daemon.js';
import type { ConfigDocument } from './document.js';
import type { RuleConfig } from './schema.js';
import type { Rule } from './settings.js';

const BUILT_IN: Rule = {
  pattern: null,
  http2: true,
  delta: true,
  considerIms: false,
  verifyCacheability: true,
  cacheCompleteResponses: true,
  parents: [],
  parentSelection: 'path',
};
const PATH_VARIABLES = ['uri', 'document_uri', 'request_uri', 'request'];
const HOST_VARIABLES = ['host', 'http_host', 'proxy_host', 'server_name'];

export interface KeyedRule {
  rule: Rule;
  template: Template | undefined;
  /** `$server_name`: as in nginx, the first of the rule's hosts. */
  serverName?: string;
}

export interface Rules {
  defaults: KeyedRule;
  matcher: HostMatcher<KeyedRule & ServerName>;
  hosts: ServerName[];
  warnings: string[];
}

/** Each overrides the one before: what is built in, the rule without hosts, flags, a host's rule. */
export function buildRules({ config, placeOf }: ConfigDocument, flags: DaemonFlags): Rules {
  const warnings: string[] = [];
  const rules = config.rule.map((written, index) => ({ written, index }));

  function templateOf(index: number, hosts: ServerName[]): Template | undefined {
    const key = config.rule[index]?.key;
    if (key === undefined) return undefined;
    const place = placeOf('rule', index, 'key');
    const captureNames = hosts.flatMap(captureNamesOf);
    const template = readAt(place, () => compileTemplate(key, captureNames));
    warnings.push(...warningsAboutKey(template, place, hosts.length === 0));
    return template;
  }

  const [general, surplus] = rules.filter(({ written }) => !written.hosts);
  if (surplus) {
    const hint = 'Give it hosts, or move its keys to the first such rule.';
    throw configError(placeOf('rule', surplus.index), 'a second rule has no hosts', hint);
  }
  const defaults: KeyedRule = {
    rule: override(override(BUILT_IN, general?.written ?? {}), fromFlags(flags)),
    template: general && templateOf(general.index, []),
  };

  const names = rules.flatMap(({ written, index }) => {
    const hosts = written.hosts?.map((pattern, position) => {
      return { pattern, place: placeOf('rule', index, 'hosts', position) };
    });
    if (!hosts) return [];
    const rule = override(defaults.rule, written);
    const template = templateOf(index, hosts) ?? defaults.template;
    const serverName = toBytes(hosts[0]?.pattern.replace(/^\./, '') ?? '');
    return hosts.map((host) => {
      return { ...host, rule: { ...rule, pattern: host.pattern }, template, serverName };
    });
  });
  const matcher = new HostMatcher(names);
  const all = [...warnings, ...matcher.warnings, ...names.flatMap(warningsAboutHost)];
  return { defaults, matcher, hosts: names, warnings: all };
}

function override(base: Rule, written: RuleConfig): Rule {
  return {
    pattern: base.pattern,
    ttl: written.ttl ?? base.ttl,
    redirects: written.redirects ?? base.redirects,
    decrypt: written.decrypt,
    connections: written.connections ?? base.connections,
    http2: written.http2 ?? base.http2,
    delta: written.delta ?? base.delta,
    considerIms: written.consider_ims ?? base.considerIms,
    verifyCacheability: written.verify_cacheability ?? base.verifyCacheability,
    cacheCompleteResponses: written.cache_complete_responses ?? base.cacheCompleteResponses,
    parents: written.parents ?? base.parents,
    parentSelection: written.parent_selection ?? base.parentSelection,
  };
}

function fromFlags(flags: DaemonFlags): RuleConfig {
  return {
    consider_ims: flags.considerIms,
    verify_cacheability: flags.verifyCacheability,
    cache_complete_responses: flags.cacheCompleteResponses,
    parent_selection: flags.psCachekey ? 'cache_key_url' : undefined,
  };
}

function captureNamesOf({ pattern, place }: ServerName): string[] {
  const parsed = readAt(place, () => parsePattern(pattern));
  return parsed.table === 'regex' ? parsed.regex.captureNames : [];
}

function warningsAboutKey(
  { text, variables }: Template,
  place: Place,
  forAllHosts: boolean,
): string[] {
  const lacks = (names: string[]): boolean => !names.some((name) => variables.has(name));
  const warning = (what: string): string[] => [placed(place, `the key ${quoted(text)} ${what}`)];
  if (lacks(PATH_VARIABLES)) return warning('has no $uri, so different files may share it');
  if (forAllHosts && lacks(HOST_VARIABLES)) return warning('has no $host, so all servers share it');
  return [];
}

function warningsAboutHost({ pattern, place }: ServerName): string[] {
  if (/^~|^\[.*\]$|^[\w.*-]*[\w*-]$/.test(pattern)) return [];
  const why = 'hosts are compared in ASCII, without scheme, port or final dot';
  return [placed(place, `${quoted(pattern)} will never match: ${why}`)];
}

/** The hosts of the rules that decrypt, as name constraints spell them: a domain includes those below it. */
export function decryptedHosts({ config, placeOf }: ConfigDocument): string[] {
  const hint = 'Name each host as example.org, *.example.org, .example.org or an address.';
  const names = config.rule.flatMap(({ decrypt, hosts }, index) => {
    if (!decrypt) return [];
    if (!hosts) throw configError(placeOf('rule', index, 'decrypt'), 'decrypt needs hosts', hint);
    return hosts.map((text, position) => {
      const place = placeOf('rule', index, 'hosts', position);
      const pattern = readAt(place, () => parsePattern(text));
      const name = pattern.table === 'exact' || pattern.table === 'head' ? pattern.name : '';
      const address = name.replace(/^\[(.*)\]$/, '$1');
      if (isIP(address) || /^[\w-]+(\.[\w-]+)*$/.test(name)) return address;
      throw configError(
        place,
        `a certificate authority cannot be limited to ${quoted(text)}`,
        hint,
      );
    });
  });
  return [...new Set(names)].sort();
}
