import { accessSync, constants, createReadStream, existsSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { diskError, SemelError, systemCode } from '../../errors.js';
import { REGISTRY_ROOT } from '../../formats/ecosystems/oci.js';
import { quoted } from '../../formats/printable.js';
import { decodeText, isGarbled } from '../../formats/text.js';
import { formatSize } from '../../formats/units.js';
import { isLoopbackHost, parseListen } from '../../http/listen-address.js';
import type { HttpUrl } from '../../http/url.js';
import { withoutFinalDot } from '../../nginx/host.js';
import { configError } from '../../nginx/place.js';
import type { DaemonFlags } from '../../protocol/daemon.js';
import { certificatesAt } from '../../protocol/trust-store.js';
import { canAppendRule, readDocument, type ConfigDocument } from './document.js';
import { keyMaker } from './keys.js';
import { buildRules, decryptedHosts } from './rules.js';
import type { Mount, ProxySettings, Settings } from './settings.js';

const FILE_NAME = 'config.toml';
const MAX_CONFIG_BYTES = 16 * 1024 * 1024;

/** A missing file reads like an empty one. */
export async function loadSettings(configDir: string, flags: DaemonFlags): Promise<Settings> {
  const file = join(configDir, FILE_NAME);
  const text = decodeText(await readConfig(file));
  const garbled = text.split('\n').findIndex((line) => isGarbled(line.split('#', 1)[0] ?? ''));
  if (garbled !== -1)
    throw new SemelError('bad-config', `${file}:${garbled + 1}: this line is not UTF-8`, {
      hint: 'Save the file as UTF-8.',
    });
  const parsed = parseSettings(text, flags, file);
  const unusable = parsed.cache.volumes
    .filter((volume) => !couldWriteIn(volume))
    .map((volume) => `${file}: the volume ${quoted(volume)} cannot be written to, and is not used`);
  const settings = { ...parsed, warnings: [...parsed.warnings, ...unusable] };
  return { ...settings, proxy: { ...settings.proxy, ca: readAuthorities(settings.proxy, flags) } };
}

export function parseSettings(text: string, flags: DaemonFlags = {}, file = FILE_NAME): Settings {
  const document = readDocument(text, file);
  const { max_size: maxSize, min_free: minFree, inactive, volumes } = document.config.cache;
  const { digests_only: digestsOnly, ...shared } = document.config.shared;
  const mounts = mountsOf(document);
  const rules = buildRules(document, flags);
  const ruleOf: Settings['ruleOf'] = ({ host }) =>
    (rules.matcher.match(withoutFinalDot(host))?.name ?? rules.defaults).rule;
  return {
    cache: { maxSize, minFree, inactive, volumes: [...new Set(volumes)] },
    network: { limitRate: document.config.network.limit_rate || Infinity },
    proxy: proxyOf(document, flags),
    shared: { ...shared, digestsOnly },
    mounts,
    keyOf: keyMaker(rules, mounts),
    ruleOf,
    decrypts: (url) => ruleOf(url).decrypt ?? false,
    decryptedHosts: decryptedHosts(document),
    hosts: rules.hosts,
    canAppendRule: canAppendRule(text),
    warnings: rules.warnings,
  };
}

/** The store makes the directory when it needs it, and does without a volume that has failed. */
function couldWriteIn(directory: string): boolean {
  try {
    accessSync(directory, constants.W_OK);
    return statSync(directory).isDirectory();
  } catch (error) {
    return systemCode(error) === 'ENOENT' && couldWriteIn(dirname(directory));
  }
}

async function readConfig(file: string): Promise<Buffer> {
  const bytes = await buffer(createReadStream(file, { end: MAX_CONFIG_BYTES })).catch(
    (cause: unknown) => {
      // Nor is there a file for a user whose home is no directory, or is somebody else's.
      if (!existsSync(file)) return Buffer.alloc(0);
      const { message, hint } = diskError(`read ${quoted(file)}`, cause);
      throw configError(undefined, message, hint);
    },
  );
  if (bytes.length <= MAX_CONFIG_BYTES) return bytes;
  const problem = `${quoted(file)} is over ${formatSize(MAX_CONFIG_BYTES)}`;
  throw configError(undefined, problem, 'Check that it is the right file.');
}

function readAuthorities(
  proxy: ProxySettings,
  { cacert, trustPaths = [] }: DaemonFlags,
): string | undefined {
  const read = (path: string | undefined, setting: string): string[] => {
    const certificates = path === undefined ? [] : certificatesAt(path);
    if (path === undefined || certificates.length > 0) return certificates;
    const hint = `Give ${setting} a file of certificates, as PEM, DER or PKCS #7.`;
    throw configError(undefined, `${quoted(path)} is missing or holds no certificate`, hint);
  };
  const named = [
    ...read(proxy.cacert, `proxy.cacert in ${FILE_NAME}`),
    ...read(cacert, '--cacert'),
  ];
  return [...new Set([...named, ...trustPaths.flatMap(certificatesAt)])].join('') || undefined;
}

function proxyOf({ config, placeOf }: ConfigDocument, flags: DaemonFlags): ProxySettings {
  const {
    allow,
    cacert,
    connect_ports: connectPorts,
    host_prefix: hostPrefix,
    credential_headers: credentialHeaders,
  } = config.proxy;
  const listen = flags.listen === undefined ? config.proxy.listen : parseListen(flags.listen);
  if (listen && !isLoopbackHost(listen.host) && allow.length === 0) {
    throw configError(
      flags.listen === undefined ? placeOf('proxy', 'listen') : undefined,
      `listening on ${listen.host} without proxy.allow would open the proxy to everyone`,
      `Name the clients under [proxy] in ${FILE_NAME}, as in allow = ["192.0.2.0/24"].`,
    );
  }
  return { listen, allow, cacert, connectPorts, hostPrefix, credentialHeaders };
}

function mountsOf({ config, placeOf }: ConfigDocument): Mount[] {
  const paths = new Set<string>();
  for (const [index, { path, format }] of config.mount.entries()) {
    if (paths.has(path)) {
      const hint = 'List all of its mirrors in one [[mount]].';
      throw configError(placeOf('mount', index, 'path'), `${quoted(path)} is mounted twice`, hint);
    }
    if (format === 'oci' && !path.startsWith(REGISTRY_ROOT)) {
      const problem = `no client looks for a registry at ${quoted(path)}`;
      const hint = `Write path = "${REGISTRY_ROOT}", or "${REGISTRY_ROOT}NAME/" for a further registry.`;
      throw configError(placeOf('mount', index, 'path'), problem, hint);
    }
    paths.add(path);
  }
  return config.mount.map((mount) =>
    mount.format === 'oci' ? { ...mount, mirrors: mount.mirrors.map(atRegistryRoot) } : mount,
  );
}

/** People name a registry by its host. */
function atRegistryRoot(mirror: HttpUrl): HttpUrl {
  if (mirror.target !== '/') return mirror;
  return { ...mirror, target: REGISTRY_ROOT, href: mirror.origin + REGISTRY_ROOT };
}
