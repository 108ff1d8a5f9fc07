import assert from 'node:assert/strict';
import { X509Certificate } from 'node:crypto';
import { mkdir, readFile, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { splitAtCommand, tunnelledHosts } from '../../src/cli/run/arguments.js';
import { RunEnvironment } from '../../src/cli/run/environment.js';
import { readTrust } from '../../src/cli/run/own-trust.js';
import { outsideRun } from '../../src/client/enclosing-run.js';
import { trustStoreOf } from '../../src/formats/java-key-store.js';
import { onCleanup, tempDir } from '../support/cleanup.js';
import { CA_FILE } from '../support/mirror.js';
import { MIRROR_CA } from '../support/proxy-client.js';

const PASSWORD = 'f'.repeat(32);

function environmentOf(outside: NodeJS.ProcessEnv, password = PASSWORD): Record<string, string> {
  const port = { port: 4000, password, authority: { key: 'KEY', certificate: 'RUN\n' } };
  const git = new Map<string, string>();
  const trust = readTrust(outside, git, { command: [] });
  const options = { offline: false, tunnel: ['example.org'], cacert: undefined, git, trust };
  const environment = new RunEnvironment(outside, port, options);
  onCleanup(() => environment.remove());
  return environment.variables as Record<string, string>;
}

describe('the command line of a run', () => {
  it('ends at two dashes, or at the first word that is no flag', () => {
    const split = (line: string) => {
      const { own, command } = splitAtCommand(line.split(' '), (flag) => flag === '--tunnel');
      return `${own.join(' ')}|${command.join(' ')}`;
    };
    assert.equal(split('-q --tunnel a -- npm -- -q'), '-q --tunnel a|npm -- -q');
    assert.equal(split('--tunnel a --tunnel=b npm -q'), '--tunnel a --tunnel=b|npm -q');
    assert.equal(split('-q'), '-q|');
  });

  it('takes hosts to tunnel as people type them', () => {
    const typed = ['A.example.org, *.example.net', 'https://example.com/path', '[::1]:8443'];
    const hosts = ['a.example.org', '*.example.net', 'example.com', '[::1]:8443'];
    assert.deepEqual(tunnelledHosts(typed), hosts);
    assert.throws(() => tunnelledHosts(['a*b']), /not a host/);
  });
});

describe('the environment of a run', () => {
  it("adds the run's authority to what each client trusts, and keeps the user's settings", async () => {
    const HOME = await tempDir();
    await writeFile(join(HOME, '.wgetrc'), 'password = secret');
    const env = environmentOf({
      HOME,
      SSL_CERT_FILE: CA_FILE,
      NODE_EXTRA_CA_CERTS: CA_FILE,
      JAVA_TOOL_OPTIONS: '-Xmx1g',
    });
    assert.equal(env.https_proxy, `http://semel:${PASSWORD}@127.0.0.1:4000`);
    assert.equal(await readFile(env.SSL_CERT_FILE, 'utf8'), `RUN\n${MIRROR_CA}`);
    assert.match(await readFile(env.NODE_EXTRA_CA_CERTS, 'utf8'), /^RUN\s+-----BEGIN/);
    assert.match(await readFile(env.WGETRC, 'utf8'), /^password = secret\nca_certificate = /);
    assert.equal((await stat(env.WGETRC)).mode & 0o077, 0);
    const [, file] = /^-Xmx1g .*VMOptionsFile="(.*?)"/.exec(env.JAVA_TOOL_OPTIONS) ?? [];
    assert.ok(!env.JAVA_TOOL_OPTIONS.includes(PASSWORD));
    assert.match(
      await readFile(file, 'utf8'),
      /https\.proxyPort=4000\n.*\|169\.254\.\*\|.*\|\*\.example\.org\n/s,
    );
    assert.equal((await stat(file)).mode & 0o077, 0);
  });

  it('leaves Java the authorities that were added to its JDK, or a store of its own', async () => {
    const JAVA_HOME = await tempDir();
    await mkdir(join(JAVA_HOME, 'lib/security'), { recursive: true });
    await writeFile(join(JAVA_HOME, 'lib/security/cacerts'), trustStoreOf(MIRROR_CA));
    const [, store] =
      /trustStore="(.*?)"/.exec(environmentOf({ JAVA_HOME }).JAVA_TOOL_OPTIONS) ?? [];
    assert.ok((await readFile(store)).includes(new X509Certificate(MIRROR_CA).raw));
    const JAVA_TOOL_OPTIONS = '-Djavax.net.ssl.trustStore=own.p12';
    assert.equal(environmentOf({ JAVA_TOOL_OPTIONS }).JAVA_TOOL_OPTIONS, JAVA_TOOL_OPTIONS);
  });

  it('adds to the authorities of mamba, Bundler and Composer, and tunnels for a client certificate', async () => {
    const names = ['MAMBA_SSL_VERIFY', 'BUNDLE_SSL_CA_CERT', 'COMPOSER_CAFILE'];
    const env = environmentOf(
      Object.fromEntries([...names, 'SSL_CERT_FILE'].map((name) => [name, CA_FILE])),
    );
    for (const name of names) assert.equal(await readFile(env[name], 'utf8'), `RUN\n${MIRROR_CA}`);
    assert.match(await readFile(environmentOf({}).MAMBA_SSL_VERIFY, 'utf8'), /^RUN\n-----BEGIN/);
    const { undecrypted } = readTrust({ SSL_CLIENT_CERT: 'own.pem' }, new Map(), { command: [] });
    assert.equal(undecrypted[0].host, '*');
  });

  it('wraps the real program, also inside another run', async () => {
    const PATH = await tempDir();
    await writeFile(join(PATH, 'dnf'), '', { mode: 0o755 });
    const inner = environmentOf(outsideRun(environmentOf({ PATH })), 'e'.repeat(32));
    const [own, ...rest] = inner.PATH.split(':');
    assert.deepEqual(rest, [PATH]);
    const script = await readFile(join(own, 'dnf'), 'utf8');
    assert.ok(
      script.startsWith(`#!/bin/sh\nexec '${PATH}/dnf' '--setopt=sslcacert=${own}/`),
      script,
    );
  });

  it('gives semel commands inside it what was set before, unless the command has set its own', () => {
    const before = { https_proxy: 'http://proxy.example.org', no_proxy: 'example.net' };
    const env = outsideRun({ ...environmentOf(before), http_proxy: 'http://other.example.org' });
    assert.deepEqual(
      [env.https_proxy, env.no_proxy, env.HTTPS_PROXY, env.SSL_CERT_FILE, env.http_proxy],
      [before.https_proxy, before.no_proxy, undefined, undefined, 'http://other.example.org'],
    );
  });

  it('sends no link-local or metadata address to the cache, in words that every client can read', () => {
    const { no_proxy, NO_PROXY } = environmentOf({});
    for (const host of [
      '169.254.0.0/16',
      '169.254.169.254',
      'fd00:ec2::254',
      'metadata.google.internal',
    ])
      assert.ok(no_proxy.split(',').includes(host), host);
    assert.doesNotMatch(no_proxy, /\[|:[^,]*\//);
    assert.equal(NO_PROXY, no_proxy);
  });

  it("keeps the authorities in a client's settings for that client", async () => {
    const HOME = await tempDir();
    await mkdir(join(HOME, 'etc'));
    await writeFile(join(HOME, 'npm ca.pem'), MIRROR_CA);
    await writeFile(
      join(HOME, 'etc', 'npmrc'),
      `\ufeffcafile="~/npm ca.pem"\r\n; cafile=${HOME}\r\n`,
    );
    const env = environmentOf({ HOME, NPM_CONFIG_PREFIX: HOME, SSL_CERT_FILE: CA_FILE });
    assert.equal(await readFile(env.npm_config_cafile, 'utf8'), `RUN\n${MIRROR_CA}`);
    const without = environmentOf({ HOME, npm_config_globalconfig: '/dev/null' });
    assert.equal(without.npm_config_cafile, undefined);
  });

  it('reads the global settings that the npm in PATH reads, and no others', async () => {
    const HOME = await tempDir();
    const env = { HOME, PATH: join(HOME, 'npm/bin'), PREFIX: HOME, SSL_CERT_FILE: CA_FILE };
    await mkdir(env.PATH, { recursive: true });
    await writeFile(join(env.PATH, 'npm'), '', { mode: 0o755 });
    await writeFile(join(HOME, 'moved'), `cafile=${CA_FILE}`);
    assert.equal(environmentOf(env).npm_config_cafile, undefined);
    await writeFile(join(HOME, 'npm/npmrc'), `globalconfig=${HOME}/moved`);
    assert.equal(await readFile(environmentOf(env).npm_config_cafile, 'utf8'), `RUN\n${MIRROR_CA}`);
    const command = [join(env.PATH, 'npm'), 'ci'];
    const { stores } = readTrust({ ...env, PATH: '' }, new Map(), { command });
    assert.deepEqual(stores.get('npm'), [MIRROR_CA]);
  });
});
