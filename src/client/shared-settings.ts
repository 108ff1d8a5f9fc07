import { existsSync, realpathSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { orNothing, SemelError } from '../errors.js';
import { quoted } from '../formats/printable.js';
import { decodeText } from '../formats/text.js';
import { formatSize } from '../formats/units.js';
import {
  isOff,
  profileNameIn,
  type AwsEnvironment,
  type SharedSettings,
} from '../protocol/shared.js';
import { home as ownHome } from './directories.js';
import { readStart } from './input.js';

const MAX_AWS_FILE_BYTES = 1024 * 1024;

type Profiles = Map<string, Map<string, string>>;

/** Only collects. The daemon reads config.toml, so it alone knows whether there is a bucket to log in to. */
export function readSharedSettings(env: NodeJS.ProcessEnv): SharedSettings {
  const variable = (name: string): string | undefined => env[name]?.trim() || undefined;
  const variables = {
    url: variable('SEMEL_SHARED'),
    endpoint: variable('AWS_ENDPOINT_URL_S3') ?? variable('AWS_ENDPOINT_URL'),
    region: variable('AWS_REGION') ?? variable('AWS_DEFAULT_REGION'),
    write: variable('SEMEL_SHARED_WRITE'),
    digestsOnly: variable('SEMEL_SHARED_DIGESTS_ONLY'),
  };
  if (variables.url !== undefined && isOff(variables.url)) return { variables };
  try {
    return { variables, aws: awsEnvironment(env) };
  } catch (error) {
    if (!(error instanceof SemelError)) throw error;
    return { variables, problem: { message: error.message, hint: error.hint } };
  }
}

function awsEnvironment(env: NodeJS.ProcessEnv): AwsEnvironment {
  const home = env.HOME || ownHome();
  const config = awsFile(env.AWS_CONFIG_FILE?.trim() || '~/.aws/config', home);
  const credentials = awsFile(
    env.AWS_SHARED_CREDENTIALS_FILE?.trim() || '~/.aws/credentials',
    home,
  );
  const variables: AwsEnvironment['variables'] = { HOME: home };
  for (const [name, value] of Object.entries(env)) {
    if (name.startsWith('AWS_') && value?.trim()) variables[name] = value.trim();
  }
  // A login program may need any variable. Unless one will be run, the others stay out of the daemon.
  const profiles = profilesIn(`${config?.text ?? ''}\n[]\n${credentials?.text ?? ''}`);
  if (!variables.AWS_ACCESS_KEY_ID && runsProgram(profiles, profileNameIn(variables))) {
    for (const [name, value] of Object.entries(env))
      if (!name.startsWith('AWS_')) variables[name] ??= value;
  }
  return {
    variables,
    // The working directory may have been deleted.
    directory: orNothing(() => process.cwd()) ?? '/',
    configFile: config?.path,
    credentialsFile: credentials?.path,
  };
}

/** The settings of each profile. AWS's own parser is asynchronous, and too slow to load for every command. */
function profilesIn(text: string): Profiles {
  const profiles: Profiles = new Map();
  let settings = new Map<string, string>();
  for (const line of text.split('\n')) {
    const name = /^\s*\[([^\]]*)\]/
      .exec(line)?.[1]
      ?.trim()
      .replace(/^profile\s+|["']/g, '');
    if (name !== undefined) {
      settings = profiles.get(name) ?? new Map<string, string>();
      profiles.set(name, settings);
    }
    const [, key, value] = /^\s*(\w+)\s*[=:][\s"']*([^\s"']+)/.exec(line) ?? [];
    if (key && value) settings.set(key.toLowerCase(), value);
  }
  return profiles;
}

/** Whether this profile, or the one that it assumes its role with, gets its keys from a `credential_process`. */
function runsProgram(profiles: Profiles, name: string, seen = new Set<string>()): boolean {
  const settings = profiles.get(name);
  if (!settings) return false;
  const source = settings.has('role_arn') ? settings.get('source_profile') : undefined;
  if (source && !seen.add(name).has(source)) return runsProgram(profiles, source, seen);
  return settings.has('credential_process') && !settings.has('aws_access_key_id');
}

function awsFile(name: string, home: string): { path: string; text: string } | undefined {
  const path = name.startsWith('~/') ? join(home, name.slice(2)) : name;
  if (!existsSync(path) || path === '/dev/null') return undefined;
  // The daemon reads it again whenever a login is renewed, which a pipe does not allow.
  if (!statSync(path).isFile()) throw badFile(path, 'is not a regular file');
  const bytes = readStart(path, MAX_AWS_FILE_BYTES + 1);
  if (bytes.length > MAX_AWS_FILE_BYTES)
    throw badFile(path, `is over ${formatSize(MAX_AWS_FILE_BYTES)}`);
  return {
    // Links are kept, since Kubernetes renews a secret by replacing one. Only /dev/fd/N would mean another file to the daemon.
    path: path.startsWith('/dev/') ? realpathSync(path) : resolve(path),
    text: decodeText(bytes),
  };
}

function badFile(path: string, problem: string): SemelError {
  return new SemelError('bad-config', `${quoted(path)} ${problem}`, {
    hint: 'Check AWS_CONFIG_FILE and AWS_SHARED_CREDENTIALS_FILE.',
  });
}
