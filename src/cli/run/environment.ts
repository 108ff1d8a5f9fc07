import { chmodSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { EnclosingRun } from '../../client/enclosing-run.js';
import { makeTemporaryDirectory } from '../../client/output/temporary-files.js';
import { diskError } from '../../errors.js';
import { NO_PROXY, RUN_USER, type RunPort } from '../../protocol/run.js';
import {
  textOf,
  type ClientSetup,
  type SetupContext,
  type TrustingClient,
} from './client-setup.js';
import { javaSetup, mavenSetup } from './java.js';
import type { RunTrust } from './own-trust.js';
import { aptSetup, curlSetup, dnfSetup, gitSetup, wgetSetup } from './system-clients.js';

/** wget and apt read only the lower case, Go prefers the upper, and Yarn has its own. */
const PROXY_VARIABLES = [
  'http_proxy',
  'https_proxy',
  'HTTP_PROXY',
  'HTTPS_PROXY',
  'YARN_HTTP_PROXY',
  'YARN_HTTPS_PROXY',
];

/** These outrank a proxy in the client's settings, which an offline run must not leave in use. */
const OFFLINE_PROXY_VARIABLES = [
  'npm_config_proxy',
  'npm_config_https_proxy',
  'NPM_CONFIG_PROXY',
  'NPM_CONFIG_HTTPS_PROXY',
  'PIP_PROXY',
  'CARGO_HTTP_PROXY',
];
const OFFLINE_NO_PROXY_VARIABLES = ['npm_config_noproxy', 'NPM_CONFIG_NOPROXY'];

/** npm has a store only if it was given a `cafile`, since it parses that for each connection. */
const BUNDLE_VARIABLES: [string, TrustingClient][] = [
  ['SSL_CERT_FILE', 'OpenSSL'],
  ['CURL_CA_BUNDLE', 'curl'],
  ['PIP_CERT', 'pip'],
  ['REQUESTS_CA_BUNDLE', 'requests'],
  ['CONDA_SSL_VERIFY', 'conda'],
  ['MAMBA_SSL_VERIFY', 'mamba'],
  ['BUNDLE_SSL_CA_CERT', 'Bundler'],
  ['COMPOSER_CAFILE', 'Composer'],
  ['CARGO_HTTP_CAINFO', 'cargo'],
  ['npm_config_cafile', 'npm'],
  ['NPM_CONFIG_CAFILE', 'npm'],
  ['AWS_CA_BUNDLE', 'AWS'],
  ['DENO_CERT', 'Deno'],
  ['NIX_SSL_CERT_FILE', 'Nix'],
];

/** The clients that need more than a variable. */
const SETUPS: ClientSetup[] = [
  wgetSetup,
  curlSetup,
  gitSetup,
  aptSetup,
  dnfSetup,
  javaSetup,
  mavenSetup,
];

export interface RunOptions extends Pick<EnclosingRun, 'offline' | 'preferOffline' | 'tunnel'> {
  trust: RunTrust;
  git: SetupContext['git'];
  /** The one of `--cacert`, which Node does not know of by itself. */
  cacert: string | undefined;
}

/** A command's environment, and the directory of files that it names. No key is among them. */
export class RunEnvironment {
  readonly variables: NodeJS.ProcessEnv;
  readonly #directory: string;

  constructor(outside: NodeJS.ProcessEnv, port: RunPort, options: RunOptions) {
    try {
      this.#directory = makeTemporaryDirectory(tmpdir(), 'semel-run');
      // apt downloads as another user, who must be able to read the certificates.
      chmodSync(this.#directory, 0o711);
      this.variables = this.#prepare(outside, port, options);
    } catch (error) {
      throw diskError(`write the run's certificates in ${tmpdir()}`, error);
    }
  }

  remove(): void {
    rmSync(this.#directory, { recursive: true, force: true });
  }

  readonly #write: SetupContext['write'] = (name, content, mode) => {
    const path = join(this.#directory, name);
    writeFileSync(path, content, { mode });
    chmodSync(path, mode);
    return path;
  };

  #prepare(outside: NodeJS.ProcessEnv, run: RunPort, options: RunOptions): NodeJS.ProcessEnv {
    const [directory, write] = [this.#directory, this.#write];
    const { port, password, authority } = run;
    const { offline, tunnel, trust, git, cacert = '' } = options;
    const proxy = `http://${RUN_USER}:${password}@127.0.0.1:${port}`;
    const bundles = new Map<readonly string[], string>();
    const bundleOf: SetupContext['bundleOf'] = (client) => {
      const store = trust.stores.get(client);
      if (!store) return undefined;
      const path =
        bundles.get(store) ??
        write(`bundle-${bundles.size}.pem`, authority.certificate + store.join(''), 0o644);
      bundles.set(store, path);
      return path;
    };
    // Node parses this file at every start, so it holds only what Node lacks.
    const extra = [authority.certificate, cacert, textOf(outside.NODE_EXTRA_CA_CERTS)].join('\n');
    const set: NodeJS.ProcessEnv = {
      ...allSetTo([...PROXY_VARIABLES, ...(offline ? OFFLINE_PROXY_VARIABLES : [])], proxy),
      // The user's exceptions are for the user's proxy, and apply upstream.
      ...allSetTo(
        ['no_proxy', 'NO_PROXY', ...(offline ? OFFLINE_NO_PROXY_VARIABLES : [])],
        NO_PROXY,
      ),
      NODE_EXTRA_CA_CERTS: write('extra.pem', extra, 0o644),
    };
    for (const [name, client] of BUNDLE_VARIABLES)
      if (trust.stores.has(client)) set[name] = bundleOf(client);
    const tunnelled = [...tunnel, ...trust.undecrypted.map(({ host }) => host)];
    const context = { git, port, password, proxy, offline, tunnel: tunnelled, bundleOf, write };
    for (const setUp of SETUPS) Object.assign(set, setUp({ ...context, env: outside }));
    // The command may well add to PATH, and a run inside takes our directory out by itself.
    const names = Object.keys(set).filter((name) => name !== 'PATH');
    const before = Object.fromEntries(names.map((name) => [name, outside[name] ?? null]));
    const note: EnclosingRun = {
      password,
      directory,
      offline,
      preferOffline: options.preferOffline,
      tunnel,
      before,
    };
    return { ...outside, ...set, NODE_USE_ENV_PROXY: '1', SEMEL_RUN: JSON.stringify(note) };
  }
}

function allSetTo(names: readonly string[], value: string): Record<string, string> {
  return Object.fromEntries(names.map((name) => [name, value]));
}
