import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { orNothing } from '../../errors.js';
import { certificatesInStore, trustStoreOf } from '../../formats/java-key-store.js';
import { NO_PROXY, RUN_USER } from '../../protocol/run.js';
import { settingsOf } from './client-settings.js';
import {
  findProgram,
  shellQuoted,
  textOf,
  wrap,
  type ClientSetup,
  type SetupContext,
} from './client-setup.js';

/** The JVM's default for http.nonProxyHosts. Tests that start a server of their own rely on it. */
const LOOPBACK = ['localhost', '127.*', '[::1]'];
/** Java knows wildcards but no networks, and writes IPv6 in brackets. */
const LINK_LOCAL = [
  '169.254.*',
  '[fe80:*',
  ...NO_PROXY.split(',')
    .filter((host) => !host.startsWith('169.254.'))
    .map((host) => (host.includes(':') ? `[${host}]` : host)),
];
const OPTION_VARIABLES = [
  'JAVA_TOOL_OPTIONS',
  'JDK_JAVA_OPTIONS',
  '_JAVA_OPTIONS',
  'JAVA_OPTS',
  'MAVEN_OPTS',
  'GRADLE_OPTS',
];

/** A run can neither read such a store nor add to it, so these programs go past the run. */
export function javaHasOwnStore(env: NodeJS.ProcessEnv): boolean {
  const options = [...OPTION_VARIABLES.map((name) => env[name]), ...settingsOf('java', env)];
  return /^[^#\n]*javax\.net\.ssl\.(trust|key)Store=/m.test(options.join('\n'));
}

/** Those of the JDK itself, to which its user may have added with keytool. */
export function jdkCertificates(env: NodeJS.ProcessEnv): string[] {
  const java = findProgram(env.PATH?.split(delimiter) ?? [], 'java');
  const home = env.JAVA_HOME || (java && join(realpathSync(java), '../..'));
  const names = ['lib/security/jssecacerts', 'lib/security/cacerts', 'jre/lib/security/cacerts'];
  const store = home && names.map((name) => join(home, name)).find((path) => existsSync(path));
  return store ? (orNothing(() => certificatesInStore(readFileSync(store))) ?? []) : [];
}

/** Unless the run is offline, a proxy that the user has given the JVM wins, as with other clients. */
export const javaSetup: ClientSetup = (context) => {
  const { env, port, password, offline, bundleOf, write } = context;
  const own = env.JAVA_TOOL_OPTIONS ?? '';
  const bundle = javaHasOwnStore(env) ? undefined : bundleOf('Java');
  if (!offline && (!bundle || /-Dhttps?\.proxyHost=/.test(own))) return {};
  const direct = [...LOOPBACK, ...LINK_LOCAL, ...(offline ? [] : tunnelledHosts(context))];
  const proxy = { Host: '127.0.0.1', Port: port, User: RUN_USER, Password: password };
  const hidden = [
    ...Object.entries(proxy).flatMap(([name, value]) => [
      `-Dhttp.proxy${name}=${value}`,
      `-Dhttps.proxy${name}=${value}`,
    ]),
    `-Dhttp.nonProxyHosts=${direct.join('|')}`,
    '-Djdk.http.auth.tunneling.disabledSchemes=',
    // A Gradle daemon is tied to this run's trust store, and would wait three hours for a next build.
    '-Dorg.gradle.daemon.idletimeout=60000',
    '-Daether.connector.http.useSystemProperties=true',
    ...(own.includes('+IgnoreUnrecognizedVMOptions') ? [] : ['-XX:-IgnoreUnrecognizedVMOptions']),
  ];
  // A JVM prints this variable, so the login is in a file. Java 8 cannot read one and must still start.
  const options = [
    '-XX:+IgnoreUnrecognizedVMOptions',
    `-XX:VMOptionsFile="${write('jvm.options', hidden.join('\n'), 0o600)}"`,
  ];
  // A JVM refuses a second such file.
  if (own.includes('-XX:VMOptionsFile')) options.length = 0;
  if (bundle)
    options.push(
      `-Djavax.net.ssl.trustStore="${write('truststore.jks', trustStoreOf(textOf(bundle)), 0o644)}"`,
      '-Djavax.net.ssl.trustStoreType=JKS',
      '-Djavax.net.ssl.trustStorePassword=',
    );
  return { JAVA_TOOL_OPTIONS: [own, ...options].join(' ').trim() };
};

/** Maven before 3.9 takes a proxy's login from its settings alone. The first proxy that is listed counts. */
export const mavenSetup: ClientSetup = (context) => {
  const { env, port, password, offline, write } = context;
  const own = textOf(env.HOME && join(env.HOME, '.m2', 'settings.xml')).replace(/<!--.*?-->/gs, '');
  const hasOwnSettings =
    own.includes('<proxy>') ||
    javaHasOwnStore(env) ||
    /-Dhttps?\.proxyHost=/.test(env.JAVA_TOOL_OPTIONS ?? '');
  if (hasOwnSettings && !offline) return {};
  const proxies = ['http', 'https'].map(
    (protocol) =>
      `<proxy><id>semel-${protocol}</id><protocol>${protocol}</protocol>` +
      `<host>127.0.0.1</host><port>${port}</port>` +
      `<username>${RUN_USER}</username><password>${password}</password>` +
      `<nonProxyHosts>${LINK_LOCAL.filter((host) => !host.startsWith('[')).join('|')}</nonProxyHosts></proxy>`,
  );
  const settings = (own.includes('</settings>') ? own : '<settings></settings>')
    .replace(/<proxies\s*\/>|<proxies>.*?<\/proxies>/s, '')
    .replace('</settings>', `<proxies>${proxies.join('')}</proxies></settings>`);
  // Of two files that it is given, Maven reads the first.
  const path = (): string => shellQuoted(write('settings.xml', settings, 0o600));
  return wrap(context, 'mvn', (program) => `exec ${program} "$@" --settings ${path()}`);
};

/** They go direct, since outside Linux a Java program gets in only if it was written to log in. */
function tunnelledHosts({ tunnel }: SetupContext): string[] {
  const hosts = tunnel.map((host) => host.replace(/^\*?\.|:\d+$/g, ''));
  return hosts.flatMap((host) => (host === '*' ? host : [host, `*.${host}`]));
}
