import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { SemelError } from '../errors.js';
import { MAX_AWS_FILE_BYTES, readProfile, type Profile } from '../formats/aws-profiles.js';
import { quoted } from '../formats/printable.js';
import { formatSize } from '../formats/units.js';
import type { S3Login, SharedSettings } from '../protocol/shared.js';
import { readStart } from './read-start.js';

/** Settings with which other clients get a login from a program or a service. */
const INDIRECT_LOGINS = ['credential_process', 'role_arn', 'sso_session', 'sso_start_url'];
const EXPORT_HINT = 'Export its keys: eval "$(aws configure export-credentials --format env)".';

type Variable = (name: string) => string | undefined;

/** Reads variables and files only: no program is run, and no metadata service is asked. */
export function readSharedSettings(env: NodeJS.ProcessEnv): SharedSettings {
  const variable: Variable = (name) => env[name]?.trim() || undefined;
  const variables = {
    url: variable('SEMEL_SHARED'),
    endpoint: variable('AWS_ENDPOINT_URL_S3') ?? variable('AWS_ENDPOINT_URL'),
    region: variable('AWS_REGION') ?? variable('AWS_DEFAULT_REGION'),
    write: variable('SEMEL_SHARED_WRITE'),
    digestsOnly: variable('SEMEL_SHARED_DIGESTS_ONLY'),
  };
  try {
    const exported = loginFrom((key) => variable(key.toUpperCase()), 'the environment');
    const name = variable('AWS_PROFILE');
    const profile = profileNamed(name ?? 'default', variable);
    const caBundle = variable('AWS_CA_BUNDLE') ?? profile?.get('ca_bundle');
    return {
      variables,
      caBundle: caBundle && resolve(caBundle),
      profile: { endpoint: profile?.get('endpoint_url'), region: profile?.get('region') },
      login: exported ?? loginOfProfile(profile, name),
    };
  } catch (error) {
    if (!(error instanceof SemelError)) throw error;
    // It matters only if there is a tier, and config.toml is the daemon's to read.
    return { variables, problem: { message: error.message, hint: error.hint } };
  }
}

/** The credentials file outranks the config file, as it does for the AWS CLI. */
function profileNamed(name: string, variable: Variable): Profile | undefined {
  const home = variable('HOME') ?? homedir();
  const found = [
    variable('AWS_CONFIG_FILE') ?? join(home, '.aws', 'config'),
    variable('AWS_SHARED_CREDENTIALS_FILE') ?? join(home, '.aws', 'credentials'),
  ]
    .map((path) => path.replace(/^~(?=\/)/, () => home))
    .filter((path) => existsSync(path))
    .flatMap((path) => readProfile(readAwsFile(path), name) ?? []);
  return found.length > 0 ? new Map(found.flatMap((profile) => [...profile])) : undefined;
}

function readAwsFile(path: string): Buffer {
  const bytes = readStart(path, MAX_AWS_FILE_BYTES + 1);
  if (bytes.length <= MAX_AWS_FILE_BYTES) return bytes;
  const problem = `${quoted(path)} is over ${formatSize(MAX_AWS_FILE_BYTES)}`;
  throw badLogin(problem, 'Check that it is the right file.');
}

function loginOfProfile(profile: Profile | undefined, asked?: string): S3Login | undefined {
  const place = `the AWS profile ${quoted(asked ?? 'default')}`;
  if (!profile && asked) throw badLogin(`${place} does not exist`, 'Check AWS_PROFILE.');
  const login = loginFrom((key) => profile?.get(key), place);
  const indirect = INDIRECT_LOGINS.find((key) => profile?.has(key));
  if (login || !indirect) return login;
  throw badLogin(`${place} uses ${indirect}, which semel does not follow`, EXPORT_HINT);
}

/** The messages never quote a value. */
function loginFrom(read: Variable, place: string): S3Login | undefined {
  const accessKeyId = read('aws_access_key_id');
  const secretAccessKey = read('aws_secret_access_key');
  const sessionToken = read('aws_session_token');
  if (!accessKeyId && !secretAccessKey) return undefined;
  if (!accessKeyId || !secretAccessKey) {
    const missing = accessKeyId ? 'secret access key' : 'access key ID';
    const hint = 'Set both AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.';
    throw badLogin(`the login in ${place} has no ${missing}`, hint);
  }
  if (/[^\x21-\x7e]/.test(accessKeyId + (sessionToken ?? ''))) {
    const problem = `the login in ${place} holds a space or a character that is not ASCII`;
    throw badLogin(problem, 'Copy the keys again.');
  }
  return { accessKeyId, secretAccessKey, sessionToken };
}

function badLogin(problem: string, hint: string): SemelError {
  return new SemelError('bad-config', problem, { hint });
}
