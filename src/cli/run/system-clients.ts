import { dirname, join } from 'node:path';
import { NO_PROXY } from '../../protocol/run.js';
import { settingsOf } from './client-settings.js';
import { shellQuoted, textOf, wrap, type ClientSetup, type SetupContext } from './client-setup.js';

/** WGETRC is read in place of ~/.wgetrc, so the user's settings are copied. They may hold passwords. */
export const wgetSetup: ClientSetup = ({ env, offline, proxy, bundleOf, write }) => {
  const bundle = bundleOf('wget');
  const lines = [
    textOf(env.WGETRC || (env.HOME && join(env.HOME, '.wgetrc'))),
    ...(bundle ? [`ca_certificate = ${bundle}`] : []),
    ...(offline ? ['use_proxy = on', `no_proxy = ${NO_PROXY}`] : []),
    ...(offline ? [`http_proxy = ${proxy}`, `https_proxy = ${proxy}`] : []),
  ];
  return { WGETRC: write('wgetrc', `${lines.join('\n')}\n`, 0o600) };
};

/** A .curlrc outranks the environment, so it is copied too. */
export const curlSetup: ClientSetup = ({ env, offline, proxy, bundleOf, write }) => {
  const [[own], bundle] = [settingsOf('curl', env), bundleOf('.curlrc')];
  if (!own || !(bundle || offline)) return {};
  const lines = [
    own,
    ...(bundle ? [`cacert = "${bundle}"`] : []),
    ...(offline ? [`proxy = "${proxy}"`, `noproxy = "${NO_PROXY}"`] : []),
  ];
  return { CURL_HOME: dirname(write('.curlrc', `${lines.join('\n')}\n`, 0o600)) };
};

/** GIT_SSL_CAINFO would outrank the authorities that git has for single URLs, which a setting does not. */
export const gitSetup: ClientSetup = ({ env, offline, proxy, git, bundleOf }) => {
  const bundle = bundleOf('git');
  const proxyKeys = ['http.proxy', ...[...git.keys()].filter((key) => key.endsWith('.proxy'))];
  const settings = [
    ...(bundle ? [`http.sslcainfo=${bundle}`] : []),
    ...(offline ? proxyKeys.map((key) => `${key}=${proxy}`) : []),
  ];
  const parameters = [env.GIT_CONFIG_PARAMETERS ?? '', ...settings.map(shellQuoted)];
  return {
    GIT_CONFIG_PARAMETERS: parameters.join(' ').trim(),
    ...(bundle && env.GIT_SSL_CAINFO && { GIT_SSL_CAINFO: bundle }),
    // ssh and git's own protocol know of no proxy.
    ...(offline && { GIT_ALLOW_PROTOCOL: env.GIT_ALLOW_PROTOCOL ?? 'file:http:https' }),
  };
};

/** apt.conf.d outranks APT_CONFIG, and only a file in an argument outranks apt.conf.d. */
export const aptSetup: ClientSetup = (context) => {
  const { env, offline, proxy, bundleOf, write } = context;
  const bundle = bundleOf('apt');
  const proxyLines = ['http', 'https'].flatMap((scheme) => [
    ...['Proxy', 'Proxy-Auto-Detect', 'ProxyAutoDetect'].map(
      (key) => `#clear Acquire::${scheme}::${key};\n`,
    ),
    `Acquire::${scheme}::Proxy "${proxy}";\n`,
  ]);
  const trust = bundle ? `Acquire::https::CaInfo "${bundle}";\n` : '';
  const last = write('apt-last.conf', trust + (offline ? proxyLines.join('') : ''), 0o600);
  return {
    APT_CONFIG: write('apt.conf', `${textOf(env.APT_CONFIG)}\n${trust}`, 0o600),
    ...withArguments(context, ['apt', 'apt-get'], ['-c', last]),
  };
};

/** With an empty proxy, dnf takes the environment's. An argument would show the login to other users. */
export const dnfSetup: ClientSetup = (context) => {
  const bundle = context.bundleOf('dnf');
  return withArguments(
    context,
    ['dnf', 'dnf5', 'microdnf', 'yum'],
    [
      ...(bundle ? [`--setopt=sslcacert=${bundle}`] : []),
      ...(context.offline ? ['--setopt=proxy=', '--setopt=*.proxy='] : []),
    ],
  );
};

function withArguments(context: SetupContext, names: string[], args: string[]): NodeJS.ProcessEnv {
  const script = (program: string): string =>
    `exec ${program} ${args.map(shellQuoted).join(' ')} "$@"`;
  return names.reduce((found, name) => ({ ...found, ...wrap(context, name, script) }), {});
}
