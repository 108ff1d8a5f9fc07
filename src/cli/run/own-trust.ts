import { delimiter } from 'node:path';
import { rootCertificates } from 'node:tls';
import { certificatesInPem } from '../../formats/certificates.js';
import { memoizeByText } from '../../http/memo.js';
import type { Undecrypted } from '../../protocol/run.js';
import { certificatesAt, systemBundle, systemCertificates } from '../../protocol/trust-store.js';
import {
  npmGlobalConfig,
  npmVariable,
  settingsOf,
  valuesOf,
  type ConfiguredClient,
} from './client-settings.js';
import type { TrustingClient } from './client-setup.js';
import { jdkCertificates } from './java.js';

type Env = NodeJS.ProcessEnv;

/** What each client trusts by itself, in PEM. One that is missing is not given a bundle. */
type Stores = Map<TrustingClient, readonly string[]>;

export interface RunTrust {
  stores: Stores;
  /** The authorities that all of them trust. The daemon cannot tell clients apart, so it accepts only these. */
  common: readonly string[];
  undecrypted: Undecrypted[];
}

/** TLS settings that a run cannot replace, such as a client certificate. The capture group is their host, if any. */
const OWN_TLS_SETTINGS: [ConfiguredClient, RegExp][] = [
  ['apt', /^\s*Acquire::https::(?:([^:\s]+)::(?:CaInfo|SslCert)|SslCert)\b/gim],
  ['Bundler', /^(?:BUNDLE_SSL_(?:CA|CLIENT)_CERT|:ssl_(?:ca|client)_cert):/gm],
  ['Composer', /"(?:cafile|capath|local_cert)"\s*:/g],
  ['curl', /^[\s-]*(?:pinnedpubkey|crlfile|cert)[\s=:]/gm],
  ['npm', /^\s*(?:ca|ca\[\]|cert|\/\/([^/\s]+)\S*:certfile)\s*=[ \t]*(?!null|"")\S/gm],
  ['pip', /^client[-_]cert\s*[=:]/gm],
  ['wget', /^\s*(?:ca[-_]?directory|pinnedpubkey|crl[-_]?file|certificate)\s*=/gim],
  ['yarn', /^\s*(?:cafile|caFilePath|httpsCaFilePath|httpsCertFilePath)\b/gm],
];
/** uv's and Bundler's. */
const CLIENT_CERTIFICATE_VARIABLES = ['SSL_CLIENT_CERT', 'BUNDLE_SSL_CLIENT_CERT'];
const GIT_OWN_TLS_SETTINGS =
  /^http\.(?:https:\/\/(?:[^/]*@)?([^/]+).*\.(?:sslcainfo|sslcert|pinnedpubkey)|sslcert|pinnedpubkey)$/;
const TRUST_ARGUMENT =
  /(?<![\w-])(?:--(?:ca-?(?:cert|certificate|file|path|directory|bundle)|cert|cert-dir|certificate|client-cert|pinnedpubkey)(?=[\s=])|-Djavax\.net\.ssl\.\w+)|\b(?:\w*(?:CAInfo|CA_BUNDLE|_cafile)|sslcacert|PIP_CERT|SSL_CERT_FILE|NODE_EXTRA_CA_CERTS)(?==)/i;

/** `cacert` is the text of `--cacert`, which is for every client. */
export function readTrust(
  outside: Env,
  git: ReadonlyMap<string, string>,
  { command, cacert = '' }: { command: readonly string[]; cacert?: string },
): RunTrust {
  // The command may name another npm than the one in PATH.
  const npm = command.find((word) => /\/np[mx](-cli\.js)?$/.test(word));
  const env: Env = { ...outside, npm_config_globalconfig: npmGlobalConfig(outside, npm) };
  const undecrypted = hostsWithOwnTls(env, git);
  const tunnelAll = (reason: string, hint?: string): RunTrust => ({
    stores: new Map(),
    common: [],
    undecrypted: [{ host: '*', reason, hint }],
  });
  const [argument] = TRUST_ARGUMENT.exec(command.join(' ')) ?? [];
  if (argument) return tunnelAll(`the command has its own ${argument}`);
  const variable = CLIENT_CERTIFICATE_VARIABLES.find((name) => env[name]);
  if (variable) return tunnelAll(`${variable} names a client certificate`);
  const everywhere = undecrypted.find(({ host }) => host === '*');
  if (everywhere) return tunnelAll(everywhere.reason);

  const stores = storesOf(env, git);
  if (typeof stores === 'string') return tunnelAll(stores);
  const given = certificatesInPem(cacert);
  let common: string[] | undefined;
  // Most clients share one of two stores.
  const merged = new Map<readonly string[], string[]>();
  for (const [client, own] of stores) {
    const store = merged.get(own) ?? distinct([...own, ...given]);
    stores.set(client, store);
    if (merged.has(own)) continue;
    merged.set(own, store);
    const held = new Set(store);
    common = (common ?? store).filter((one) => held.has(one));
    if (common.length === 0)
      return tunnelAll(
        `${client} trusts no authority that other programs here trust`,
        `To cache it, give ${client}'s file of authorities to semel run with --cacert FILE; every program in the run then trusts them.`,
      );
  }
  return { stores, common: common ?? [], undecrypted };
}

function hostsWithOwnTls(env: Env, git: ReadonlyMap<string, string>): Undecrypted[] {
  const matches = [
    ...[...git.keys()].map((key) => ['git', GIT_OWN_TLS_SETTINGS.exec(key)] as const),
    ...OWN_TLS_SETTINGS.flatMap(([client, pattern]) =>
      Array.from(
        settingsOf(client, env).join('\n').matchAll(pattern),
        (match) => [client, match] as const,
      ),
    ),
  ];
  return matches.flatMap(([client, match]) =>
    match ? { host: match[1] ?? '*', reason: `${client} has certificate settings of its own` } : [],
  );
}

/** Each client's trusted authorities, or the reason why they cannot be determined. */
function storesOf(env: Env, git: ReadonlyMap<string, string>): Stores | string {
  const bundle = systemBundle();
  const system = distinct(systemCertificates(bundle));
  const mozilla = certificatesInPem(rootCertificates.join('\n'));
  // Machines that have an authority of their own name one file in many variables.
  const read = memoizeByText(certificatesAt);
  const general = [
    ...(env.SSL_CERT_FILE ? read(env.SSL_CERT_FILE) : system),
    ...(env.SSL_CERT_DIR?.split(delimiter).flatMap(read) ?? []),
  ];
  // A client without a setting has the machine's authorities, and some bring Mozilla's along.
  const machine = distinct([...system, ...general]);
  const bundled = distinct([...machine, ...mozilla]);
  const at = (path: string | undefined): string[] | undefined => {
    const own = path ? read(path) : undefined;
    // To name the system's store is to ask for the machine's authorities.
    return own && bundle.length > 0 && contains(own, bundle) ? [...own, ...machine] : own;
  };
  let conflict: string | undefined;
  const setting = (client: ConfiguredClient, key: string): string | undefined => {
    const [value, other] = valuesOf(client, key, env);
    if (other) conflict = `${client}'s settings name several files of authorities`;
    return value;
  };
  const exactly = (path: string | undefined): string[] | undefined =>
    path ? read(path) : undefined;

  const pip = at(env.PIP_CERT || setting('pip', 'cert'));
  let requests = at(env.REQUESTS_CA_BUNDLE || env.CURL_CA_BUNDLE);
  // REQUESTS_CA_BUNDLE outranks pip's own setting, so one file has to be right for both.
  if (pip && !requests) {
    if (!contains(bundled, pip) || !contains(pip, general))
      return 'pip has a cert of its own, and REQUESTS_CA_BUNDLE is not set';
    requests = pip;
  }
  const node = at(env.NODE_EXTRA_CA_CERTS);
  const conda = env.CONDA_SSL_VERIFY || setting('conda', 'ssl_verify');
  const mamba = env.MAMBA_SSL_VERIFY || setting('mamba', 'ssl_verify') || conda;
  const condaStore = (value = '', otherwise: string[]): string[] | undefined => {
    if (/^(false|no)$/i.test(value)) return undefined;
    return /^(true|yes|truststore|<system>)$/i.test(value) ? otherwise : (at(value) ?? otherwise);
  };
  const all: [TrustingClient, string[] | undefined][] = [
    ['OpenSSL', general],
    ['curl', exactly(env.CURL_CA_BUNDLE) ?? general],
    ['.curlrc', exactly(setting('curl', 'cacert'))],
    ['git', at(env.GIT_SSL_CAINFO || git.get('http.sslcainfo')) ?? machine],
    ['Node', node && [...mozilla, ...node]],
    ['npm', at(npmVariable(env, 'cafile') || setting('npm', 'cafile'))],
    ['pip', pip ?? requests ?? bundled],
    ['requests', requests ?? bundled],
    ['conda', condaStore(conda, requests ?? bundled)],
    ['mamba', condaStore(mamba, requests ?? machine)],
    ['Bundler', at(env.BUNDLE_SSL_CA_CERT)],
    ['Composer', at(env.COMPOSER_CAFILE)],
    ['cargo', at(env.CARGO_HTTP_CAINFO || setting('cargo', '(?:http\\.)?cainfo')) ?? machine],
    ['AWS', at(env.AWS_CA_BUNDLE || setting('aws', 'ca_bundle')) ?? requests ?? bundled],
    ['Deno', plus(bundled, at(env.DENO_CERT))],
    ['Nix', at(env.NIX_SSL_CERT_FILE) ?? general],
    ['wget', plus(machine, at(setting('wget', 'ca[-_]?certificate')))],
    ['apt', at(setting('apt', '(?:Acquire::https::)?CaInfo')) ?? machine],
    ['dnf', at(setting('dnf', 'sslcacert')) ?? machine],
    ['Java', plus(machine, jdkCertificates(env))],
  ];
  return conflict ?? new Map(all.flatMap(([client, store]) => (store ? [[client, store]] : [])));
}

function plus(store: string[], more: readonly string[] = []): string[] {
  return contains(store, more) ? store : [...store, ...more];
}

function distinct(store: readonly string[]): string[] {
  return [...new Set(store)];
}

function contains(store: readonly string[], others: readonly string[]): boolean {
  const held = new Set(store);
  return others.every((one) => held.has(one));
}
