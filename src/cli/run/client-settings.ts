import { existsSync, readdirSync, realpathSync } from 'node:fs';
import { delimiter, dirname, join, resolve } from 'node:path';
import { orNothing } from '../../errors.js';
import { tryResolveUrl } from '../../http/url.js';
import { findProgram, outputOf, textOf } from './client-setup.js';

type Env = NodeJS.ProcessEnv;
type Path = string | undefined;

const APT_PARTS = '/etc/apt/apt.conf.d';

/** Where each client keeps its settings. An earlier file outranks a later one. */
const FILES = {
  apt: (env) => [
    '/etc/apt/apt.conf',
    ...(existsSync(APT_PARTS) ? readdirSync(APT_PARTS) : [])
      .map((name) => join(APT_PARTS, name))
      .reverse(),
    env.APT_CONFIG,
  ],
  aws: (env) => [env.AWS_CONFIG_FILE ?? '~/.aws/config'],
  Bundler: (env) => [
    join(env.BUNDLE_APP_CONFIG ?? '.bundle', 'config'),
    env.BUNDLE_USER_CONFIG ?? '~/.bundle/config',
    '~/.gemrc',
  ],
  cargo: (env, project) => [
    ...upwards('.cargo/config.toml', project),
    join(env.CARGO_HOME ?? '~/.cargo', 'config.toml'),
  ],
  Composer: (env) => [
    'composer.json',
    join(env.COMPOSER_HOME ?? '~/.composer', 'config.json'),
    inConfigHome(env, 'composer/config.json'),
  ],
  conda: (env) => [env.CONDARC, '~/.condarc', '/etc/conda/.condarc'],
  curl: (env) => [
    env.CURL_HOME && join(env.CURL_HOME, '.curlrc'),
    ...(env.XDG_CONFIG_HOME ? ['curlrc', '.curlrc'].map((name) => inConfigHome(env, name)) : []),
    '~/.curlrc',
    '~/.config/curlrc',
  ],
  dnf: () => ['/etc/dnf/dnf.conf', '/etc/yum.conf'],
  java: (env) => [
    '~/.mavenrc',
    ...upwards('.mvn/jvm.config'),
    ...upwards('gradle.properties'),
    join(env.GRADLE_USER_HOME ?? '~/.gradle', 'gradle.properties'),
  ],
  mamba: (env) => [env.MAMBARC, '~/.mambarc', inConfigHome(env, 'mamba/mambarc')],
  npm: npmFiles,
  pip: (env) =>
    env.PIP_CONFIG_FILE === '/dev/null'
      ? []
      : [
          env.PIP_CONFIG_FILE,
          env.VIRTUAL_ENV && join(env.VIRTUAL_ENV, 'pip.conf'),
          inConfigHome(env, 'pip/pip.conf'),
          '~/.pip/pip.conf',
          '/etc/pip.conf',
          '/etc/xdg/pip/pip.conf',
        ],
  wget: (env) => [env.WGETRC || '~/.wgetrc', env.SYSTEM_WGETRC ?? '/etc/wgetrc'],
  yarn: (_, project) => [
    ...upwards('.yarnrc.yml', project),
    ...upwards('.yarnrc', project),
    '~/.yarnrc.yml',
    '~/.yarnrc',
  ],
} satisfies Record<string, (env: Env, project: string) => Path[]>;

export type ConfiguredClient = keyof typeof FILES;

/** The text of each of a client's files that has any. */
export function settingsOf(client: ConfiguredClient, env: Env, project = '.'): string[] {
  return textsOf(FILES[client](env, project), env);
}

/** A key's values in the first file that has it. There are several if its sections differ. */
export function valuesOf(client: ConfiguredClient, key: string, env: Env): string[] {
  return valuesIn(settingsOf(client, env), key, env);
}

/** Git is asked, since its files include others. Of a key that is repeated, the last value counts. */
export function gitSettings(env: Env): Map<string, string> {
  const args = ['config', '--null', '--get-regexp', '^(http|remote)\\.'];
  const entries = outputOf('git', args, { env }).matchAll(/([^\n\0]+)\n([^\0]*)\0/g);
  return new Map(Array.from(entries, ([, key = '', value = '']) => [key, expanded(value, env)]));
}

export function npmVariable(env: Env, key: string): Path {
  return env[`npm_config_${key}`] ?? env[`NPM_CONFIG_${key.toUpperCase()}`];
}

/** npm's settings, which pnpm and Yarn 1 read too, with the variables in them filled in. */
export function npmSettings(env: Env, project = '.'): Map<string, string> {
  const filled = (text: string): string =>
    text.replace(/\$\{(\w+)\??\}/g, (_, name: string) => env[name] ?? '');
  const inFiles = settingsOf('npm', env, project)
    .reverse()
    .flatMap((text) => [
      ...text.matchAll(/^[ \t]*([^\s=#;]+)[ \t]*=[ \t]*(?:"(.*)"|'(.*)'|([^\s#;]*))/gm),
    ])
    .map(([, key = '', ...value]) => [filled(key), filled(value.join(''))] as const);
  const inVariables = Object.entries(env).flatMap(([name, value]) => {
    const key = /^npm_config_(.+)/i.exec(name)?.[1];
    return key && value ? [[key.startsWith('//') ? key : key.toLowerCase(), value] as const] : [];
  });
  return new Map([...inFiles, ...inVariables].filter(([, value]) => value));
}

/** The origins of the registries in npm's settings. */
export function npmRegistries(settings: ReadonlyMap<string, string>): string[] {
  return [...settings]
    .filter(([key]) => /(^|:)registry$/.test(key))
    .flatMap(([, url]) => tryResolveUrl(url)?.origin ?? []);
}

/** The global settings of this npm, by default the one in PATH. Debian and Homebrew move them, by a file that lies beside npm itself. */
export function npmGlobalConfig(env: Env, program?: string): string {
  const named = npmVariable(env, 'globalconfig');
  if (named !== undefined) return named;
  const npm = program ?? findProgram(env.PATH?.split(delimiter) ?? [], 'npm');
  const builtin = npm && orNothing(() => resolve(realpathSync(npm), '../../npmrc'));
  const texts = textsOf([npmUserConfig(env), builtin], env);
  const setting = (key: string): Path => npmVariable(env, key) ?? valuesIn(texts, key, env)[0];
  const prefix = setting('prefix') ?? env.PREFIX ?? dirname(dirname(process.execPath));
  return setting('globalconfig') ?? join(prefix, 'etc/npmrc');
}

function npmUserConfig(env: Env): string {
  return npmVariable(env, 'userconfig') ?? '~/.npmrc';
}

function npmFiles(env: Env, directory: string): Path[] {
  const project =
    upwards('package.json', directory).find((path) => existsSync(path)) ??
    join(directory, 'package.json');
  return [join(dirname(project), '.npmrc'), npmUserConfig(env), npmGlobalConfig(env)];
}

/** In a directory and each one above it. */
function upwards(name: string, start = '.'): string[] {
  const directory = resolve(start);
  const parent = dirname(directory);
  return [join(directory, name), ...(parent === directory ? [] : upwards(name, parent))];
}

function inConfigHome(env: Env, name: string): string {
  return join(env.XDG_CONFIG_HOME ?? '~/.config', name);
}

function textsOf(files: Path[], env: Env): string[] {
  return files.map((file) => textOf(file && expanded(file, env))).filter(Boolean);
}

function valuesIn(texts: string[], key: string, env: Env): string[] {
  const line = new RegExp(`^[ \\t\\ufeff-]*${key}(?:[ \\t]*[=:]|[ \\t])(.*)$`, 'gim');
  const found = texts.map((text) =>
    Array.from(text.matchAll(line), ([, value = '']) =>
      expanded(value.trim().replace(/^(["'])(.*)\1.*$/, '$2'), env),
    ).filter(Boolean),
  );
  return [...new Set(found.find((values) => values.length > 0))];
}

function expanded(path: string, { HOME: home = '~' }: Env): string {
  return path.replace(/^(~|\$\{HOME\})(?=\/)/, () => home);
}
