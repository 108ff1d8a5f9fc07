import { dirname, join } from 'node:path';
import * as v from 'valibot';
import { readDocument, type DocumentAccess } from '../../client/documents.js';
import { orNothing, SemelError } from '../../errors.js';
import { downloadUrl } from '../../formats/ecosystems/cargo.js';
import type { LockedFile } from '../../formats/locks/index.js';
import { parseToml, parseYaml } from '../../formats/locks/syntax.js';
import { parseNetrc } from '../../formats/netrc.js';
import { decodeText } from '../../formats/text.js';
import { basicAuthorization } from '../../http/authentication.js';
import { readUpTo } from '../../http/chunks.js';
import { parseUrl, redactUrl, tryResolveUrl, type HttpUrl } from '../../http/url.js';
import { npmRegistries, npmSettings, settingsOf } from '../run/client-settings.js';
import { outputOf, textOf } from '../run/client-setup.js';

const MAX_CONFIG_BYTES = 64 * 1024;
const text = v.optional(v.string());
const yarnServer = v.object({ npmRegistryServer: text });
const yarnSettings = v.object({
  ...yarnServer.entries,
  npmScopes: v.optional(v.record(v.string(), yarnServer)),
});
const cargoSettings = v.object({
  source: v.optional(v.record(v.string(), v.object({ 'replace-with': text, registry: text }))),
  registries: v.optional(v.record(v.string(), v.object({ index: text }))),
});

/** Where the package managers of one project would download, by their own settings. */
export class Registries {
  readonly #env: NodeJS.ProcessEnv;
  readonly #directory: string;
  readonly #access: DocumentAccess;
  readonly #npm: Map<string, string>;
  readonly #found = new Map<string, Promise<string>>();

  constructor(lockFile: string, env: NodeJS.ProcessEnv, access: DocumentAccess) {
    this.#env = env;
    this.#directory = dirname(lockFile);
    this.#access = access;
    this.#npm = npmSettings(env, this.#directory);
  }

  async urlOf({ url, release, digest }: LockedFile): Promise<HttpUrl | undefined> {
    if (!release) return url;
    const { name, version } = release;
    if (release.client === 'cargo') {
      const template = await this.#once(release.source, () => this.#cargoTemplate(release.source));
      return parseUrl(downloadUrl(template, name, version, digest?.hex));
    }
    const scope = /^@([^/]+)/.exec(name)?.[1] ?? '';
    const tarballAt = (registry: string): HttpUrl =>
      parseUrl(
        `${registry.replace(/\/*$/, '/')}${name}/-/${name.replace(/.*\//, '')}-${version}.tgz`,
      );
    if (release.client === 'yarn')
      return tarballAt(await this.#once(`yarn ${scope}`, () => this.#yarnRegistry(scope)));
    const own = this.#npm.get(`@${scope}:registry`) ?? this.#npm.get('registry');
    if (url && (!own || url.origin === tryResolveUrl(own)?.origin)) return url;
    const standard = (): Promise<string> =>
      this.#once('npm', () => Promise.resolve(npmsOwnRegistry(this.#env)));
    if (!url) return tarballAt(own ?? ((await standard()) || refuse('npm', 'registry in .npmrc')));
    // To npm, its own registry in a lock file stands for the one that is in use.
    return own && url.origin === tryResolveUrl(await standard())?.origin ? tarballAt(own) : url;
  }

  /** The Authorization that npm would send for a release, and that pip and uv would for another file. */
  loginFor(url: HttpUrl, { release }: LockedFile): Promise<string> {
    if (release) return Promise.resolve(release.client === 'npm' ? npmLogin(this.#npm, url) : '');
    return this.#once(`netrc ${url.host}`, () => Promise.resolve(netrcLogin(this.#env, url)));
  }

  #once(key: string, find: () => Promise<string>): Promise<string> {
    const found = this.#found.get(key) ?? find();
    this.#found.set(key, found);
    return found;
  }

  async #yarnRegistry(scope: string): Promise<string> {
    const texts = settingsOf('yarn', this.#env, this.#directory);
    const documents = await Promise.all(texts.map((one) => parseYaml(one).catch(() => [])));
    const settings = documents.flat().filter((one) => v.is(yarnSettings, one));
    const servers = [
      ...settings.map(({ npmScopes }) => npmScopes?.[scope]?.npmRegistryServer),
      this.#env.YARN_NPM_REGISTRY_SERVER,
      ...settings.map(({ npmRegistryServer }) => npmRegistryServer),
    ];
    return servers.find(Boolean) ?? refuse('Yarn', 'npmRegistryServer in .yarnrc.yml');
  }

  /** The `dl` in the config.json of an index. */
  async #cargoTemplate(source: string): Promise<string> {
    const index = (await this.#cargoReplacement(source)).replace(/\/+$/, '');
    // An index in git is read as the common git hosts serve single files.
    const url = index.startsWith('sparse+')
      ? `${index.slice('sparse+'.length)}/config.json`
      : `${index.replace(/^registry\+|\.git$/g, '')}/raw/HEAD/config.json`;
    const bytes = await readUpTo(readDocument(parseUrl(url).href, this.#access), MAX_CONFIG_BYTES);
    const config = bytes && orNothing((): unknown => JSON.parse(decodeText(bytes)));
    if (v.is(v.object({ dl: v.string() }), config)) return config.dl;
    throw new SemelError('bad-input', `${redactUrl(url)} does not say where the crates are`, {
      hint: 'Run `semel run -- cargo fetch` instead.',
    });
  }

  async #cargoReplacement(source: string): Promise<string> {
    const texts = settingsOf('cargo', this.#env, this.#directory);
    const documents = await Promise.all(texts.map((one) => parseToml(one).catch(() => undefined)));
    const settings = documents.filter((one) => v.is(cargoSettings, one)).reverse();
    const sources = new Map(settings.flatMap((one) => Object.entries(one.source ?? {})));
    const registries = new Map(settings.flatMap((one) => Object.entries(one.registries ?? {})));
    const original = source.endsWith('/crates.io-index')
      ? sources.get('crates-io')
      : [...sources.values()].find(
          ({ registry }) => registry === source.replace(/^registry\+/, ''),
        );
    const name = original?.['replace-with'] ?? '';
    return sources.get(name)?.registry ?? registries.get(name)?.index ?? source;
  }
}

function refuse(client: string, setting: string): never {
  throw new SemelError('bad-input', `neither the lock file nor ${client} names a registry`, {
    hint: `Set ${setting}.`,
  });
}

/** What npm uses when nothing is set. Empty without npm. */
function npmsOwnRegistry({ PATH }: NodeJS.ProcessEnv): string {
  const unset = ['--userconfig=/dev/null', '--globalconfig=/dev/null/none'];
  const args = ['config', 'get', 'registry', '--no-update-notifier', '--logs-max=0', ...unset];
  return outputOf('npm', args, { cwd: '/', env: { PATH }, timeout: 30_000 }).trim();
}

/** npm keeps a login under `//HOST/PATH/:`, and the longest path counts. */
function npmLogin(settings: ReadonlyMap<string, string>, url: HttpUrl): string {
  if (isDowngrade(url, npmRegistries(settings))) return '';
  const path = `//${url.authority}${url.target}`;
  for (let prefix = path; prefix.length > 2; prefix = prefix.replace(/([^/]+|\/)$/, '')) {
    const [token, auth, user, password] = ['_authToken', '_auth', 'username', '_password'].map(
      (key) => settings.get(`${prefix}:${key}`),
    );
    if (token) return `Bearer ${token}`;
    if (auth) return `Basic ${auth}`;
    if (user && password) return basic(user, Buffer.from(password, 'base64').toString());
  }
  return '';
}

/** npm's logins name no scheme, so a lock file could have one that is for https sent in the clear. */
function isDowngrade({ origin, authority }: HttpUrl, registries: readonly string[]): boolean {
  if (origin.startsWith('https:') || registries.includes(origin)) return false;
  return !/:\d+$/.test(authority) || registries.includes(`https://${authority}`);
}

function netrcLogin({ NETRC, HOME = '' }: NodeJS.ProcessEnv, { host }: HttpUrl): string {
  const path = NETRC || join(HOME, '.netrc');
  const entries = orNothing(() => parseNetrc(Buffer.from(textOf(path)), path));
  const entry = entries?.find(({ machine }) => machine?.toLowerCase() === host);
  return entry ? basic(entry.login ?? '', entry.password ?? '') : '';
}

function basic(user: string, password: string): string {
  return basicAuthorization('Authorization', `${user}:${password}`)[1];
}
