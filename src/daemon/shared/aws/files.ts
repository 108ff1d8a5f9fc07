import { readFile } from 'node:fs/promises';
import { messageOf, SemelError } from '../../../errors.js';
import { decodeText } from '../../../formats/text.js';
import type { AwsEnvironment } from '../../../protocol/shared.js';

/** By name. A nested setting is `s3.addressing_style`. */
export type Section = Partial<Record<string, string>>;
/** Profiles by name, and other sections as `services.NAME`. */
export type Sections = Partial<Record<string, Section>>;

export const NO_FILE = '/dev/null';

/**
 * Has the SDK parse the caller's two files, and see them for as long as `use` runs. Left to itself it
 * reads only UTF-8, takes an unreadable file for an empty one, and keeps what it has read for ever.
 */
export async function withFiles<T>(
  aws: AwsEnvironment,
  use: (sections: Sections) => T | Promise<T>,
): Promise<T> {
  if (!aws.configFile && !aws.credentialsFile) return use({});
  const { configFile: configFilepath = NO_FILE, credentialsFile: filepath = NO_FILE } = aws;
  const [config, credentials, { externalDataInterceptor: files, parseKnownFiles }] =
    await Promise.all([
      readText(configFilepath),
      readText(filepath),
      import('@smithy/core/config'),
    ]);
  files.interceptFile(configFilepath, config);
  files.interceptFile(filepath, credentials);
  try {
    return await use(await parseKnownFiles({ configFilepath, filepath }));
  } finally {
    for (const path of [configFilepath, filepath])
      Reflect.deleteProperty(files.getFileRecord(), path);
  }
}

async function readText(path: string): Promise<string> {
  const bytes = await readFile(path).catch((error: unknown) => {
    throw new SemelError('bad-config', `an AWS file cannot be read: ${messageOf(error)}`, {
      hint: 'Check AWS_CONFIG_FILE and AWS_SHARED_CREDENTIALS_FILE.',
    });
  });
  return decodeText(bytes).split('\n').map(plainLine).join('\n');
}

/** Unlike the SDK, the AWS CLI takes upper-case keys and `key: value`. People also paste quotes from a shell. */
function plainLine(line: string): string {
  const section = /^\s*\[([^\]]*)\]/.exec(line)?.[1];
  if (section !== undefined) return `[${section.trim().replaceAll(/\s+/g, ' ')}]`;
  const [, key, value = ''] = /^(\s*\w+)\s*[=:](.*)/.exec(line) ?? [];
  if (key === undefined) return line;
  const isCommand = /credential_process/i.test(key);
  const bare = isCommand ? value : value.replace(/^\s*(["'])(.*?)\1/, '$2');
  return `${key.toLowerCase()} =${bare}`;
}
