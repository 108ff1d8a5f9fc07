import assert from 'node:assert/strict';
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { readSharedSettings } from '../../../src/client/shared-settings.js';
import { parseSettings } from '../../../src/daemon/config/load.js';
import { accessOf, namesBucket, type Access } from '../../../src/daemon/shared/access.js';
import { readProfile } from '../../../src/daemon/shared/aws/profile.js';
import { objectUrl } from '../../../src/daemon/shared/s3/address.js';
import { tempDir } from '../../support/cleanup.js';

const CREDENTIALS = `# keys
[default]
aws_access_key_id = default-id
aws_secret_access_key = default/secret==

[ ci ]
  AWS_ACCESS_KEY_ID="ci-id"
  aws_secret_access_key : ci-secret ; rotated in May
  aws_session_token = ci-token
`;
const CONFIG = `[profile ci]
s3 =
  region = not-the-profiles
region = eu-north-1
endpoint_url = https://profile.example.org
[profile own]
endpoint_url = https://profile.example.org
services = own
[services own]
s3 =
  endpoint_url = https://services.example.org
[profile virtual]
s3 =
  addressing_style = virtual
[profile path]
s3 =
  addressing_style = path
[profile odd]
s3 =
  addressing_style = sideways
[profile lost]
services = absent
[profile instance]
role_arn = arn:aws:iam::111122223333:role/cache
credential_source = Ec2InstanceMetadata
`;

describe("the shared tier's settings", () => {
  let home: string;
  const access = async (env: NodeJS.ProcessEnv, toml = ''): Promise<Access | undefined> => {
    const [config, shared] = [
      parseSettings(toml).shared,
      readSharedSettings({ HOME: home, ...env }),
    ];
    const profile =
      shared.aws && namesBucket(config, { shared }) ? await readProfile(shared.aws) : {};
    return accessOf(config, { shared }, profile);
  };
  const urlOf = async (env: NodeJS.ProcessEnv, toml?: string): Promise<string | undefined> => {
    const address = (await access(env, toml))?.address;
    return address && objectUrl(address, 'key').href;
  };
  const SEMEL_SHARED = 's3://bucket/team';

  beforeEach(async () => {
    home = await tempDir();
    await mkdir(join(home, '.aws'));
    await writeFile(join(home, '.aws/credentials'), CREDENTIALS);
    await writeFile(join(home, '.aws/config'), CONFIG);
  });

  it('name no tier unless a bucket is given, whatever else is wrong', async () => {
    assert.equal(await access({ AWS_PROFILE: 'absent', AWS_REGION: '?' }), undefined);
    assert.equal(await access({ SEMEL_SHARED: 'off' }, '[shared]\nurl = "s3://bucket"'), undefined);
  });

  it('put the bucket in the host name only where that works', async () => {
    const urls = [
      { SEMEL_SHARED },
      { SEMEL_SHARED: 's3://my.bucket', AWS_DEFAULT_REGION: 'cn-north-1' },
      { SEMEL_SHARED: 's3://bucket//a b+(é)/', AWS_ENDPOINT_URL: 'http://example.org:9000/s3/' },
      { SEMEL_SHARED, AWS_PROFILE: 'path' },
      { SEMEL_SHARED, AWS_PROFILE: 'virtual', AWS_ENDPOINT_URL: 'https://s3.example.org:9000' },
      { SEMEL_SHARED, AWS_PROFILE: 'virtual', AWS_ENDPOINT_URL: 'http://[::1]:9000' },
    ].map((env) => urlOf(env));
    assert.deepEqual(await Promise.all(urls), [
      'https://bucket.s3.us-east-1.amazonaws.com/team/key',
      'https://s3.cn-north-1.amazonaws.com.cn/my.bucket/key',
      'http://example.org:9000/s3/bucket/a%20b%2B%28%C3%A9%29/key',
      'https://s3.us-east-1.amazonaws.com/bucket/team/key',
      'https://bucket.s3.example.org:9000/team/key',
      'http://[::1]:9000/bucket/team/key',
    ]);
  });

  it('rank variables over config.toml over the profile', async () => {
    const toml = '[shared]\nurl = "s3://file"\nendpoint = "file.example.org"\nwrite = false';
    const profile = { AWS_PROFILE: 'ci' };
    assert.equal(
      await urlOf({ ...profile, SEMEL_SHARED }),
      'https://profile.example.org/bucket/team/key',
    );
    assert.equal(await urlOf(profile, toml), 'https://file.example.org/file/key');
    assert.equal(
      await urlOf({ AWS_ENDPOINT_URL_S3: 'http://example.org' }, toml),
      'http://example.org/file/key',
    );
    assert.equal((await access(profile, toml))?.address.region, 'eu-north-1');
    assert.equal((await access({}, toml))?.write, false);
    assert.equal((await access({ SEMEL_SHARED_WRITE: 'yes' }, toml))?.write, true);
  });

  it('rank the endpoints as AWS does', async () => {
    const own = { SEMEL_SHARED, AWS_PROFILE: 'own' };
    const general = { ...own, AWS_ENDPOINT_URL: 'https://general.example.org' };
    const forS3 = { ...general, AWS_ENDPOINT_URL_S3: 'https://s3.example.org' };
    const ignored = { ...forS3, AWS_IGNORE_CONFIGURED_ENDPOINT_URLS: 'true' };
    const urls = await Promise.all([own, general, forS3, ignored].map((env) => urlOf(env)));
    assert.deepEqual(
      urls.map((url) => url?.split('/')[2]),
      [
        'services.example.org',
        'general.example.org',
        's3.example.org',
        'bucket.s3.us-east-1.amazonaws.com',
      ],
    );
  });

  it('choose no metadata service that nobody named', async () => {
    assert.equal((await access({ SEMEL_SHARED, AWS_PROFILE: 'own' }))?.login, undefined);
  });

  it('carry other variables to the daemon only for a credential_process', async () => {
    const sent = () => readSharedSettings({ HOME: home, TOKEN: 'other' }).aws?.variables.TOKEN;
    assert.equal(sent(), undefined);
    await writeFile(join(home, '.aws/config'), '[default]\ncredential_process = login');
    assert.equal(sent(), undefined);
    await writeFile(join(home, '.aws/credentials'), '');
    assert.equal(sent(), 'other');
  });

  it('carry them only if the login in use runs that program', async () => {
    const role = 'role_arn = arn:aws:iam::111122223333:role/cache\nsource_profile';
    await writeFile(
      join(home, '.aws/config'),
      `[ profile  "tool" ]\nCredential_Process: login\n[profile role]\n${role} = tool # mine\n` +
        `[profile keys]\n${role} = ci\n[profile ci]\ncredential_process = login\n` +
        `[profile loop]\n${role} = loop\n[profile unused]\n# credential_process = login\n`,
    );
    const isSent = (env: NodeJS.ProcessEnv) =>
      JSON.stringify(readSharedSettings({ HOME: home, TOKEN: 'other', ...env })).includes('TOKEN');
    const profiles = ['default', 'tool', 'role', 'keys', 'ci', 'loop', 'unused', 'absent'];
    assert.deepEqual(
      profiles.filter((AWS_PROFILE) => isSent({ AWS_PROFILE })),
      ['tool', 'role'],
    );
    assert.ok(isSent({ AWS_DEFAULT_PROFILE: 'tool' }));
    assert.ok(!isSent({ AWS_PROFILE: 'tool', AWS_ACCESS_KEY_ID: 'id' }));
    assert.ok(!isSent({ AWS_PROFILE: 'tool', SEMEL_SHARED: 'off', AWS_SESSION_TOKEN: 'token' }));
  });

  it('take the login from the variables, or else from the profile', async () => {
    const logins = [
      { AWS_ACCESS_KEY_ID: 'id', AWS_SECRET_ACCESS_KEY: 'secret\n', AWS_PROFILE: 'ci' },
      { AWS_PROFILE: 'ci' },
      {},
      { AWS_SHARED_CREDENTIALS_FILE: '~/absent' },
    ].map(async (env) =>
      Object.values((await access({ SEMEL_SHARED, ...env }))?.login?.keys ?? {}).join(' '),
    );
    assert.deepEqual(await Promise.all(logins), [
      'id secret ',
      'ci-id ci-secret ci-token',
      'default-id default/secret== ',
      '',
    ]);
  });

  it('read a credentials file as Windows saves it', async () => {
    const text = `\ufeff${CREDENTIALS.replaceAll('\n', '\r\n')}`;
    await writeFile(join(home, '.aws/credentials'), text, 'utf16le');
    assert.equal(
      (await access({ SEMEL_SHARED }))?.login?.keys?.secretAccessKey,
      'default/secret==',
    );
  });

  it('name what is wrong with them, without a secret', async () => {
    await writeFile(join(home, 'huge'), Buffer.alloc(2 ** 20 + 1));
    const cases: [NodeJS.ProcessEnv, RegExp][] = [
      [{ SEMEL_SHARED: 'bucket/team' }, /^SEMEL_SHARED: "bucket\/team" is not a bucket$/],
      [{ SEMEL_SHARED: 's3://id:se/cret@bucket' }, /^SEMEL_SHARED: "s3:\/\/bucket" is not/],
      [{ SEMEL_SHARED: 's3://bucket/../other' }, /is not a bucket/],
      [{ SEMEL_SHARED_WRITE: 'maybe' }, /^SEMEL_SHARED_WRITE: "maybe" is neither/],
      [{ AWS_REGION: 'example.org/' }, /is not a region/],
      [
        { AWS_ENDPOINT_URL: 'https://id:secret@example.org' },
        /"https:\/\/example.org" has a login/,
      ],
      [{ AWS_ACCESS_KEY_ID: 'id' }, /has no secret access key/],
      [{ AWS_PROFILE: 'absent' }, /"absent" does not exist/],
      [{ AWS_PROFILE: 'odd' }, /"sideways" is not a style/],
      [{ AWS_PROFILE: 'lost' }, /no section \[services absent\]/],
      [{ AWS_PROFILE: 'instance', AWS_EC2_METADATA_DISABLED: 'true' }, /needs the instance's/],
      [{ AWS_WEB_IDENTITY_TOKEN_FILE: 'token' }, /has no role/],
      [{ AWS_PROFILE: 'own', AWS_ROLE_ARN: 'arn' }, /without a token/],
      [{ AWS_CONFIG_FILE: '~/.aws' }, /is not a regular file/],
      [{ AWS_CONFIG_FILE: '~/huge' }, /is over 1.* MiB/],
    ];
    for (const [env, message] of cases)
      await assert.rejects(access({ SEMEL_SHARED, ...env }), { code: 'bad-config', message });
  });
});
