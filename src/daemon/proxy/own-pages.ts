import { REGISTRY_ROOT } from '../../formats/ecosystems/oci.js';
import type { Field } from '../../http/fields.js';
import { parseUrl, type HttpUrl } from '../../http/url.js';
import type { Mount, Settings } from '../config/settings.js';
import type { Exchange } from './exchange.js';
import { ownUrl } from './front-end.js';
import { Refusal } from './refusal.js';
import type { PageSources } from './role.js';

const ROOT = /^\/\.semel(?:\/|$)/;
const TEXT = 'text/plain; charset=utf-8';

interface Page {
  type: string;
  text: string;
  fields?: Field[];
}

/** Whether a path on our own port is answered here, whatever is mounted. */
export function isOwnPage(target: string, mounts: readonly Mount[]): boolean {
  const [path = ''] = target.split('?', 1);
  const isRegistryRoot = path === REGISTRY_ROOT || `${path}/` === REGISTRY_ROOT;
  return ROOT.test(path) || (isRegistryRoot && mounts.some(({ format }) => format === 'oci'));
}

export function sendOwnPage(
  exchange: Exchange,
  target: string,
  settings: Settings,
  sources: PageSources,
): void {
  const [path = ''] = target.split('?', 1);
  const { type, text, fields = [] } = pageAt(path, ownUrl(exchange), settings, sources);
  const body = Buffer.from(text);
  const head: Field[] = [
    ...fields,
    ['Content-Type', type],
    ['X-Content-Type-Options', 'nosniff'],
    ['Cache-Control', 'no-store'],
    ['Content-Length', String(body.length)],
  ];
  exchange.sendHead(
    { status: 200, fields: head },
    { status: 'passed', reason: "the proxy's own page" },
  );
  exchange.end(body);
}

function pageAt(path: string, own: string, settings: Settings, sources: PageSources): Page {
  // A registry client that gets no challenge at /v2/ asks for no token, so it works while the registry is down.
  if (!ROOT.test(path))
    return {
      type: 'application/json',
      text: '{}',
      fields: [['Docker-Distribution-API-Version', 'registry/2.0']],
    };
  switch (path.replace(ROOT, '')) {
    case '':
      return { type: TEXT, text: clientSettings(own, settings) };
    case 'health':
      try {
        sources.checkHealth();
      } catch {
        throw new Refusal(503, "the cache's index cannot be read", 'See `semel daemon logs`.');
      }
      return { type: TEXT, text: 'ok\n' };
    case 'metrics':
      return { type: 'text/plain; version=0.0.4; charset=utf-8', text: sources.metrics() };
    case 'proxy.pac':
      return { type: 'application/x-ns-proxy-autoconfig', text: pacFile(parseUrl(own), settings) };
    case 'ca.crt': {
      const text = settings.decryptedHosts.length > 0 ? sources.certificate() : undefined;
      if (text !== undefined) return { type: 'application/x-pem-file', text };
      throw new Refusal(404, 'no rule decrypts any host', 'Clients need no certificate.');
    }
    default:
      throw new Refusal(404, 'there is no such page', `${own}/.semel/ lists them.`);
  }
}

/** Only http and decrypted https go through the proxy, since a tunnel is never cached. */
function pacFile({ scheme, host, port }: HttpUrl, { decryptedHosts }: Settings): string {
  return `function FindProxyForURL(url, host) {
  var proxy = "${scheme === 'https' ? 'HTTPS' : 'PROXY'} ${host}:${port}; DIRECT";
  var decrypted = ${JSON.stringify(decryptedHosts)};
  var name = "." + host.toLowerCase();
  for (var i = 0; i < decrypted.length; i++)
    if (name.slice(-decrypted[i].length - 1) === "." + decrypted[i]) return proxy;
  var isLocal = host.indexOf(".") === -1 || /^127\\.[\\d.]+$/.test(host);
  return url.slice(0, 5) === "http:" && !isLocal ? proxy : "DIRECT";
}
`;
}

function clientSettings(own: string, { mounts, decryptedHosts }: Settings): string {
  const proxy = parseUrl(own).origin;
  const certificate = `# To cache https from ${decryptedHosts.join(', ')}, on Debian or Ubuntu
curl -fsS ${own}/.semel/ca.crt | sudo tee /usr/local/share/ca-certificates/semel.crt
sudo update-ca-certificates`;
  const sections = [
    `# apt: in /etc/apt/apt.conf.d/01semel\nAcquire::http::Proxy "${proxy}";`,
    `# dnf: in /etc/dnf/dnf.conf, under [main]\nproxy=${proxy}`,
    `# curl, wget and most others\nexport http_proxy=${proxy} https_proxy=${proxy}`,
    `# A browser: as its automatic proxy configuration\n${own}/.semel/proxy.pac`,
    ...(decryptedHosts.length > 0 ? [certificate] : []),
    ...mounts.map((mount) => mountSettings(own, mount)),
    `# Monitoring\n${own}/.semel/health\n${own}/.semel/metrics`,
  ];
  return `${sections.join('\n\n')}\n`;
}

/** No mirror is named, since its URL may be a secret. */
function mountSettings(own: string, { path, format, mirrors }: Mount): string {
  const url = own + path;
  const { scheme, host, authority, origin } = parseUrl(own);
  switch (format) {
    case 'npm': {
      const trust = scheme === 'http' ? `\nunsafeHttpWhitelist: ["${host}"]` : '';
      return `# npm, pnpm and Yarn 1\nnpm config set registry ${url}\n\n# Yarn 2 and later: in .yarnrc.yml\nnpmRegistryServer: "${url}"${trust}`;
    }
    case 'pypi': {
      const index = /\/\+?simple\/$/.test(mirrors[0]?.target ?? '') ? url : `${url}simple/`;
      const trust = scheme === 'http' ? `\npip config set global.trusted-host ${authority}` : '';
      return `# pip and uv\npip config set global.index-url ${index}${trust}\nexport UV_DEFAULT_INDEX=${index}`;
    }
    case 'cargo':
      return `# cargo: in ~/.cargo/config.toml\n[source.crates-io]\nreplace-with = "semel"\n[source.semel]\nregistry = "sparse+${url}"`;
    case 'oci': {
      if (path !== REGISTRY_ROOT)
        return `# Images\n${authority}/${path.slice(REGISTRY_ROOT.length)}NAME:TAG`;
      const trust = scheme === 'http' ? { 'insecure-registries': [authority] } : {};
      return `# Docker: in /etc/docker/daemon.json\n${JSON.stringify({ 'registry-mirrors': [origin], ...trust })}`;
    }
    case undefined:
      return `# A base URL, in place of a mirror's\n${url}`;
  }
}
