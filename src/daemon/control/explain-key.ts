import { withoutFields } from '../../http/fields.js';
import { parseUrl, type HttpUrl } from '../../http/url.js';
import { fromBytes, hexOf, toBytes } from '../../nginx/bytes.js';
import { parseHost } from '../../nginx/host.js';
import {
  cachePath,
  keyCrc32,
  keyMd5,
  parseLevels,
  variantHash,
  whyNotStored,
} from '../../nginx/key/hashes.js';
import { hostHeader, readRequest } from '../../nginx/key/request.js';
import {
  assertInLocation,
  defaultKey,
  parseProxyPass,
  serverInFrontOf,
} from '../../nginx/key/server.js';
import { compileTemplate } from '../../nginx/key/template.js';
import type { CacheKeyRequest, CacheKeyResult, NginxSetup } from '../../protocol/nginx.js';
import type { Keyed, Settings } from '../config/settings.js';

const AS_TYPED = /^[^/]*\/\/(?:[^/?#]*@)?([^/?#]*)\/?(.*)$/s;

type Derived = Omit<Keyed, 'rule'> & Partial<Keyed>;

export function explainKey(request: CacheKeyRequest, settings: Settings): CacheKeyResult {
  const { nginx, fields = [] } = request;
  const levels = request.levels === undefined ? [] : parseLevels(request.levels);
  const { key, rule, templated } = nginx ? nginxKey(request, nginx) : daemonKey(request, settings);
  const vary = request.vary && toBytes(request.vary);
  const variant = vary ? variantHash(key, vary, fields) : null;
  const md5 = keyMd5(key);
  const obstacle = whyNotStored(key, vary);
  return {
    key: fromBytes(key),
    keyHex: hexOf(key),
    md5,
    crc32: keyCrc32(key),
    path: cachePath(md5, levels),
    variant,
    variantPath: variant && cachePath(variant, levels),
    rule: rule?.pattern ?? null,
    template: templated?.template.text ?? null,
    variables: templated ? valuesOf(templated) : {},
    warnings: obstacle ? [`nginx would not store this response: ${obstacle}`] : [],
  };
}

function daemonKey({ url: typed, fields = [] }: CacheKeyRequest, settings: Settings): Derived {
  const url = parseUrl(typed);
  const host = hostHeader(fields);
  return settings.keyOf(host === undefined ? url : withHost(url, host), fields);
}

/** nginx gets the host and the target exactly as typed, where the daemon would tidy them. */
function nginxKey({ url: typed, fields = [] }: CacheKeyRequest, setup: NginxSetup): Derived {
  const url = parseUrl(typed);
  const [, typedHost = '', rest = ''] = AS_TYPED.exec(toBytes(typed.trim())) ?? [];
  const host = hostHeader(fields) ?? typedHost;
  const request = readRequest({
    method: setup.method ?? 'GET',
    target: `/${rest}`,
    fields: [['Host', host], ...withoutFields(fields, ['host'])],
  });
  const origin = withHost(url, host);
  const plain = serverInFrontOf(origin, toBytes(setup.serverName ?? origin.host));
  const server = {
    ...plain,
    port: setup.serverPort ?? url.port,
    upstream: setup.proxyPass === undefined ? plain.upstream : parseProxyPass(setup.proxyPass),
    location: toBytes(setup.location ?? plain.location),
    slice: setup.slice,
  };
  assertInLocation(request, server);
  if (setup.template === undefined) return { key: defaultKey(request, server) };
  const template = compileTemplate(setup.template);
  const scope = { request, server };
  return { key: template.evaluate(scope), templated: { template, scope } };
}

function withHost({ scheme, target }: HttpUrl, host: string): HttpUrl {
  const { name, port = '' } = parseHost(host);
  return parseUrl(`${scheme}://${name}:${port}${target}`);
}

function valuesOf({ template, scope }: NonNullable<Keyed['templated']>): Record<string, string> {
  const values = [...template.variables].map(([name, variable]): [string, string] => {
    return [name, fromBytes(variable(scope))];
  });
  return Object.fromEntries(values);
}
