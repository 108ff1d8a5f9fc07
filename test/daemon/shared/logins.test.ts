import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { mkdir, readFile, writeFile } from 'node:fs/promises';
import http, { type RequestListener } from 'node:http';
import https from 'node:https';
import type { AddressInfo } from 'node:net';
import { dirname, join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { networkSettings } from '../../../src/client/network-settings.js';
import type { NetworkSettings } from '../../../src/protocol/fetch.js';
import { KiB, seededBytes, sha256 } from '../../support/bytes.js';
import { onCleanup, tempDir } from '../../support/cleanup.js';
import { until } from '../../support/cli.js';
import { startDaemon, type TestDaemon } from '../../support/daemon.js';
import { startForwardProxy } from '../../support/forward-proxy.js';
import { startMirror, type Mirror } from '../../support/mirror.js';
import { LOGIN, push, refuse, startS3, type S3Server } from '../../support/s3.js';

const ROLE = 'arn:aws:iam::111122223333:role/cache';
const HOUR_MS = 3_600_000;
const KEYS = `aws_access_key_id = ${LOGIN.accessKeyId}\naws_secret_access_key = ${LOGIN.secretAccessKey}\n`;
const tlsFile = (name: string) =>
  fileURLToPath(new URL(`../../fixtures/tls/${name}`, import.meta.url));

describe('logins to the shared tier', () => {
  let daemon: TestDaemon;
  let mirror: Mirror;
  let s3: S3Server;
  let home: string;
  let service: string;
  /** What the login service was asked: the path, the authorization and the body. */
  let asked: string[];
  let isRefusing: boolean;
  let files = 0;

  /** STS, SSO and both metadata services. Its nth answer has the token `token-n`. */
  const answer: RequestListener = async (request, response) => {
    const { url = '', headers } = request;
    const body = await text(request);
    if (/\/(token|security-credentials\/)$/.test(url)) return response.end('name');
    asked.push(`${url} ${headers.authorization ?? headers['x-amz-sso_bearer_token']} ${body}`);
    if (isRefusing) {
      const error = `<Error><Code>AccessDenied</Code><Message>${body}</Message></Error>`;
      return response.writeHead(403).end(`<ErrorResponse>${error}</ErrorResponse>`);
    }
    const [sessionToken, expiration] = [
      `token-${asked.length}`,
      Date.now() + asked.length * HOUR_MS,
    ];
    const keys = {
      AccessKeyId: LOGIN.accessKeyId,
      SecretAccessKey: LOGIN.secretAccessKey,
      SessionToken: sessionToken,
      Token: sessionToken,
      Expiration: new Date(expiration).toISOString(),
    };
    const action = new URLSearchParams(body).get('Action');
    const roleCredentials = { ...LOGIN, sessionToken, expiration };
    if (!action) return response.end(JSON.stringify({ ...keys, roleCredentials }));
    const fields = Object.entries(keys).map(([name, value]) => `<${name}>${value}</${name}>`);
    const result = `<${action}Result><Credentials>${fields.join('')}</Credentials></${action}Result>`;
    return response.end(`<${action}Response>${result}</${action}Response>`);
  };

  async function listen(server: http.Server): Promise<number> {
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onCleanup(() => server.close().closeAllConnections());
    return (server.address() as AddressInfo).port;
  }

  async function write(name: string, content: string): Promise<string> {
    await mkdir(dirname(join(home, name)), { recursive: true });
    await writeFile(join(home, name), content);
    return join(home, name);
  }

  function caller(env: NodeJS.ProcessEnv = {}): NetworkSettings {
    return networkSettings({}, () => undefined, {
      HOME: home,
      SEMEL_SHARED: 's3://bucket/team',
      AWS_ENDPOINT_URL_S3: s3.endpoint,
      AWS_ENDPOINT_URL: service,
      ...env,
    });
  }

  async function webIdentity(): Promise<NodeJS.ProcessEnv> {
    return { AWS_ROLE_ARN: ROLE, AWS_WEB_IDENTITY_TOKEN_FILE: await write('jwt', 'first-jwt') };
  }

  /** Fetches a new file and waits for its upload. Returns the session token that this went with. */
  async function upload(network: NetworkSettings): Promise<unknown> {
    const bytes = seededBytes(KiB, ++files);
    await daemon.fetch(mirror.serve(`/${files}`, bytes), { checksum: sha256(bytes), network });
    await push(daemon, { network, pending: true });
    const put = s3.callsTo('PUT', `v1/blobs/${sha256(bytes)}`).at(-1);
    assert.equal(put?.response.statusCode, 200);
    return put.request.headers['x-amz-security-token'];
  }

  beforeEach(async () => {
    [daemon, mirror, s3, home] = await Promise.all([
      startDaemon(),
      startMirror(),
      startS3(),
      tempDir(),
    ]);
    [asked, isRefusing] = [[], false];
    service = `http://127.0.0.1:${await listen(http.createServer(answer))}`;
  });

  it('renew a web identity from its file before the keys expire', async () => {
    const network = caller(await webIdentity());
    assert.deepEqual([await upload(network), await upload(network)], ['token-1', 'token-1']);
    await write('jwt', 'second-jwt');
    daemon.advance(HOUR_MS);
    assert.equal(await upload(network), 'token-2');
    assert.deepEqual(asked.join().match(/\w+-jwt/g), ['first-jwt', 'second-jwt']);
  });

  it("assume a role through the caller's proxy, trusting AWS_CA_BUNDLE", async () => {
    const [cert, key] = ['server.pem', 'server.key'].map((name) => readFileSync(tlsFile(name)));
    const port = await listen(https.createServer({ cert, key }, answer));
    const proxy = await startForwardProxy();
    await write('.aws/credentials', `[base]\n${KEYS}`);
    await write(
      '.aws/config',
      `[default]\nrole_arn = ${ROLE}\nsource_profile = base\nservices = own\n` +
        `[services own]\nsts =\n  endpoint_url = https://localhost:${port}\n`,
    );
    const env = { AWS_ENDPOINT_URL: '', AWS_CA_BUNDLE: tlsFile('ca.pem'), https_proxy: proxy.url };
    assert.equal(await upload(caller(env)), 'token-1');
    assert.match(asked.join(), /Credential=test-key-id\/.*Action=AssumeRole&/);
    assert.equal(proxy.requests.length, 1);
  });

  it("run credential_process in each caller's own environment", async () => {
    const keys = `"AccessKeyId":"${LOGIN.accessKeyId}","SecretAccessKey":"${LOGIN.secretAccessKey}"`;
    const script = await write('log in', `echo '{"Version":1,${keys},"SessionToken":"'$WHO'"}'`);
    await write('.aws/config', `[default]\ncredential_process = /bin/sh "${script}"\n`);
    for (const WHO of ['first', 'second']) assert.equal(await upload(caller({ WHO })), WHO);
  });

  it("assume a role with the keys of another profile's credential_process", async () => {
    const keys = `"AccessKeyId":"'$ID'","SecretAccessKey":"secret"`;
    const script = await write('login', `echo '{"Version":1,${keys}}'`);
    await write('.aws/credentials', `[base]\ncredential_process = /bin/sh ${script}\n`);
    await write('.aws/config', `[default]\nrole_arn = ${ROLE}\nsource_profile = base\n`);
    assert.equal(await upload(caller({ ID: 'callers-id' })), 'token-1');
    assert.match(asked.join(), /Credential=callers-id\//);
  });

  it("show and save nothing of a credential_process's environment", async () => {
    const keys = `"AccessKeyId":"${LOGIN.accessKeyId}","SecretAccessKey":"${LOGIN.secretAccessKey}"`;
    const commands = [`echo '{"Version":1,${keys}}'`, 'env', 'env >&2; false'];
    const shown: unknown[] = [];
    for (const [number, command] of commands.entries()) {
      await write('.aws/config', `[default]\ncredential_process = ${command}\n`);
      const network = caller({ OTHER: 'a-secret', SEMEL_SHARED_DIGESTS_ONLY: '0' });
      assert.equal(network.shared?.aws?.variables.OTHER, 'a-secret');
      const [job, url] = [`j${number}`, mirror.serve(`/${number}`, seededBytes(KiB, number))];
      const options = { request: { network }, concurrency: 1, include: [], exclude: [] };
      await daemon.control.call('/v1/jobs/create', { job, label: '', detached: true, options });
      const inputs = [{ type: 'file', spec: { url } }];
      await daemon.control.call('/v1/jobs/add', { job, batch: 0, inputs, last: true });
      shown.push(
        (await daemon.fetch(url, { network })).warnings,
        await push(daemon, { network }).catch((error: unknown) => error),
        await daemon.control.call('/v1/shared/status', { network }),
        await daemon.control.call('/v1/jobs/list', {}),
      );
    }
    const told = JSON.stringify([shown, daemon.log]);
    assert.match(told, /invalid JSON|cannot be read/);
    assert.match(told, /its credential_process failed/);
    assert.ok(s3.keysIn('blobs').length > 0);
    const index = ['index.db', 'index.db-wal'].map((name) => readFile(join(daemon.cacheDir, name)));
    assert.doesNotMatch(told + (await Promise.all(index)).join(), /a-secret/);
  });

  it('use the session of `aws sso login`', async () => {
    const session = { accessToken: 'bearer', expiresAt: new Date(Date.now() + HOUR_MS) };
    const name = createHash('sha1').update('work').digest('hex');
    await write(`.aws/sso/cache/${name}.json`, JSON.stringify(session));
    await write(
      '.aws/config',
      '[profile dev]\nsso_session = work\nsso_account_id = 111122223333\nsso_role_name = cache\n' +
        '[sso-session work]\nsso_region = eu-west-1\nsso_start_url = https://example.org/start\n',
    );
    assert.equal(await upload(caller({ AWS_PROFILE: 'dev' })), 'token-1');
    assert.match(asked.join(), /role_name=cache.* bearer/);
  });

  for (const name of ['AWS_CONTAINER_CREDENTIALS_FULL_URI', 'AWS_EC2_METADATA_SERVICE_ENDPOINT']) {
    it(`ask the service that ${name} names`, async () => {
      assert.equal(await upload(caller({ [name]: service })), 'token-1');
    });
  }

  it('read a credentials file again when its keys have expired', async () => {
    await write('.aws/credentials', `[default]\n${KEYS}aws_session_token = old\n`);
    s3.intercept = async (call) => {
      if (call.request.headers['x-amz-security-token'] !== 'old') return false;
      await write('.aws/credentials', `[default]\n${KEYS}aws_session_token = new\n`);
      return refuse(call, 400, 'ExpiredToken');
    };
    assert.equal(await upload(caller()), 'new');
  });

  it('send nothing unsigned when a login fails, and tell no secret', async () => {
    isRefusing = true;
    const program = '[profile p]\ncredential_process = echo a-secret >&2 && false\n';
    await write('.aws/config', program);
    const cases: [NodeJS.ProcessEnv, RegExp][] = [
      [await webIdentity(), /no login from the web identity: .* 403 AccessDenied/],
      [
        { AWS_ROLE_ARN: ROLE, AWS_WEB_IDENTITY_TOKEN_FILE: 'a-secret' },
        /token file cannot be read/,
      ],
      [{ AWS_PROFILE: 'p' }, /profile "p": its credential_process failed/],
    ];
    for (const [env, message] of cases) {
      const [bytes, network] = [seededBytes(KiB, ++files), caller(env)];
      const url = mirror.serve(`/${files}`, bytes);
      const fetched = await daemon.fetch(url, { checksum: sha256(bytes), network });
      assert.ok(fetched.bytes.equals(bytes));
      assert.match(fetched.warnings?.join() ?? '', message);
    }
    await assert.rejects(push(daemon, { network: caller(cases[0][0]) }), { code: 'http-status' });
    assert.equal(s3.calls.length, 0);
    assert.doesNotMatch(daemon.log.join(), /a-secret|first-jwt/);
  });

  it('serve a detached job, and are not saved with it', async () => {
    await write('.aws/credentials', `[default]\n${KEYS}[other]\ncredential_process = true\n`);
    await write('.aws/config', `[default]\nendpoint_url = ${s3.endpoint}\n`);
    const env = { AWS_ENDPOINT_URL: '', AWS_ENDPOINT_URL_S3: '', OTHER: 'a-secret' };
    const network = caller({ ...env, SEMEL_SHARED_DIGESTS_ONLY: '0' });
    const options = { request: { network }, concurrency: 1, include: [], exclude: [] };
    await daemon.control.call('/v1/jobs/create', { job: 'j', label: '', detached: true, options });
    const inputs = [{ type: 'file', spec: { url: mirror.serve('/f', seededBytes(KiB)) } }];
    await daemon.control.call('/v1/jobs/add', { job: 'j', batch: 0, inputs, last: true });
    await until(() => s3.keysIn('blobs').length === 1);
    const index = ['index.db', 'index.db-wal'].map((name) => readFile(join(daemon.cacheDir, name)));
    assert.doesNotMatch((await Promise.all(index)).join(), /a-secret|test-key-id/);
  });
});
