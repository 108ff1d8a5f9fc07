import { existsSync, realpathSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { SemelError } from '../errors.js';
import { quoted } from '../formats/printable.js';
import { decodeText } from '../formats/text.js';
import { formatSize } from '../formats/units.js';
import type { AwsEnvironment, SharedSettings } from '../protocol/shared.js';
import { readStart } from './read-start.js';

const MAX_AWS_FILE_BYTES = 1024 * 1024;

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
  try {
    return { variables, aws: awsEnvironment(env) };
  } catch (error) {
    if (!(error instanceof SemelError)) throw error;
    return { variables, problem: { message: error.message, hint: error.hint } };
  }
}

function awsEnvironment(env: NodeJS.ProcessEnv): AwsEnvironment {
  const home = env.HOME || homedir();
  const config = awsFile(env.AWS_CONFIG_FILE?.trim() || '~/.aws/config', home);
  const credentials = awsFile(
    env.AWS_SHARED_CREDENTIALS_FILE?.trim() || '~/.aws/credentials',
    home,
  );
  // A login program may need any variable. Without one, the others stay out of the daemon.
  const hasProgram = [config, credentials].some((file) => file?.hasProgram);
  const variables: AwsEnvironment['variables'] = { HOME: home };
  for (const [name, value] of Object.entries(env)) {
    if (!name.startsWith('AWS_')) {
      if (hasProgram && name !== 'HOME') variables[name] = value;
    } else if (value?.trim()) variables[name] = value.trim();
  }
  return {
    variables,
    directory: workingDirectory(),
    configFile: config?.path,
    credentialsFile: credentials?.path,
  };
}

function awsFile(name: string, home: string): { path: string; hasProgram: boolean } | undefined {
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
    hasProgram: /credential_process/i.test(decodeText(bytes)),
  };
}

/** A command works in a directory that has been deleted. */
function workingDirectory(): string {
  try {
    return process.cwd();
  } catch {
    return '/';
  }
}

function badFile(path: string, problem: string): SemelError {
  return new SemelError('bad-config', `${quoted(path)} ${problem}`, {
    hint: 'Check AWS_CONFIG_FILE and AWS_SHARED_CREDENTIALS_FILE.',
  });
}
