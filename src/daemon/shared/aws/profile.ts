import { createHash } from 'node:crypto';
import { resolve } from 'node:path';
import { SemelError } from '../../../errors.js';
import { quoted } from '../../../formats/printable.js';
import {
  profileNameIn,
  type AwsEnvironment,
  type ProfileValues,
  type S3Keys,
} from '../../../protocol/shared.js';
import { withFiles, type Section, type Sections } from './files.js';

/** A profile with one of these has a login, even if that turns out not to work. */
const LOGIN_SETTING =
  /^(role_arn|source_profile|web_identity_token_file|credential_process|login_session|sso_.*)$/;

/** What the login process needs to get keys. */
export interface Provider {
  type: 'profile' | 'web-identity' | 'container' | 'instance';
  profile: string;
  aws: AwsEnvironment;
}

/** Keys, a way to get them, or both: keys in a file are read again when they are refused. */
export interface LoginSource {
  /** Equal for callers who may share one login. */
  id: string;
  /** Where it was configured, for messages. */
  place: string;
  keys?: S3Keys;
  provider?: Provider;
}

/** What a caller's AWS variables and files say of S3. */
export interface Profile {
  profile?: ProfileValues;
  caBundle?: string;
  login?: LoginSource;
}

export function readProfile(aws: AwsEnvironment): Promise<Profile> {
  return withFiles(aws, (sections) => profileOf(aws, sections));
}

function profileOf(aws: AwsEnvironment, sections: Sections): Profile {
  const { variables, directory } = aws;
  const name = profileNameIn(variables);
  const section = sections[name] ?? {};
  const services = section.services === undefined ? {} : sections[`services.${section.services}`];
  if (!services) {
    const problem = `the AWS config file has no section [services ${section.services ?? ''}]`;
    throw badLogin(problem, `Add it, or remove \`services\` from the profile ${quoted(name)}.`);
  }
  const caBundle = variables.AWS_CA_BUNDLE ?? section.ca_bundle;
  const ignoresEndpoints = isTrue(
    variables.AWS_IGNORE_CONFIGURED_ENDPOINT_URLS ?? section.ignore_configured_endpoint_urls,
  );
  return {
    profile: {
      endpoint: services['s3.endpoint_url'] ?? section.endpoint_url,
      region: section.region,
      addressingStyle: section['s3.addressing_style'],
      ignoresEndpoints,
    },
    caBundle:
      caBundle &&
      resolve(
        directory,
        caBundle.replace(/^~(?=\/)/, () => variables.HOME ?? ''),
      ),
    login: chooseLogin(aws, sections, name),
  };
}

/**
 * The first that is configured, in the AWS CLI's order. Unlike the SDK's default chain, this does not
 * go on to the next when one fails, and does not end at a metadata service that nobody named.
 */
function chooseLogin(
  aws: AwsEnvironment,
  sections: Sections,
  name: string,
): LoginSource | undefined {
  const { variables } = aws;
  const exported = keysIn((key) => variables[key.toUpperCase()], 'the environment');
  if (exported) return fixedLogin(exported, 'the environment');

  const profile = `the AWS profile ${quoted(name)}`;
  if (!sections[name] && name !== 'default')
    throw badLogin(`${profile} does not exist`, 'Check AWS_PROFILE.');
  const section = sections[name] ?? {};
  const from = (type: Provider['type'], place: string): LoginSource => ({
    id: hashOf([type, name, aws, sections]),
    place,
    provider: { type, profile: name, aws },
  });
  const mayAskInstance = !isTrue(variables.AWS_EC2_METADATA_DISABLED);
  const source = rootOf(section, sections).credential_source;
  if (source === 'Ec2InstanceMetadata' && !mayAskInstance)
    throw badLogin(`${profile} needs the instance's metadata`, 'Unset AWS_EC2_METADATA_DISABLED.');

  if (section.role_arn && (section.source_profile ?? source)) return from('profile', profile);
  if (variables.AWS_WEB_IDENTITY_TOKEN_FILE) {
    if (variables.AWS_ROLE_ARN ?? section.role_arn) return from('web-identity', 'the web identity');
    throw badLogin('the web identity has no role', 'Set AWS_ROLE_ARN.');
  }
  const keys = keysIn((key) => section[key], profile);
  if (keys && !section.role_arn)
    return { ...from('profile', profile), ...fixedLogin(keys, profile) };
  if (keys && !section.web_identity_token_file)
    throw badLogin(
      `${profile} has a role_arn and nothing to assume it with`,
      'Add source_profile.',
    );
  if (Object.keys(section).some((key) => LOGIN_SETTING.test(key))) return from('profile', profile);

  const container =
    variables.AWS_CONTAINER_CREDENTIALS_RELATIVE_URI ??
    variables.AWS_CONTAINER_CREDENTIALS_FULL_URI;
  if (container ?? source === 'EcsContainer') return from('container', 'the container');
  const instance =
    variables.AWS_EC2_METADATA_SERVICE_ENDPOINT ?? section.ec2_metadata_service_endpoint;
  if (mayAskInstance && (instance ?? source === 'Ec2InstanceMetadata'))
    return from('instance', 'the instance');
  if (source) return from('profile', profile);
  if (variables.AWS_ROLE_ARN)
    throw badLogin('AWS_ROLE_ARN is set without a token', 'Set AWS_WEB_IDENTITY_TOKEN_FILE.');
  return undefined;
}

/** The profile at the end of a chain of `source_profile`. The SDK reports a cycle. */
function rootOf(section: Section, sections: Sections, seen = new Set<Section>()): Section {
  const source = sections[section.source_profile ?? ''];
  return source && !seen.has(source) ? rootOf(source, sections, seen.add(source)) : section;
}

function fixedLogin(keys: S3Keys, place: string): LoginSource {
  return { id: hashOf([keys, place]), place, keys };
}

function keysIn(read: (key: string) => string | undefined, place: string): S3Keys | undefined {
  const accessKeyId = read('aws_access_key_id');
  const secretAccessKey = read('aws_secret_access_key');
  if (!accessKeyId && !secretAccessKey) return undefined;
  if (accessKeyId && secretAccessKey)
    return checkKeys(
      { accessKeyId, secretAccessKey, sessionToken: read('aws_session_token') },
      place,
    );
  const missing = accessKeyId ? 'secret access key' : 'access key ID';
  const hint = 'Set both AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.';
  throw badLogin(`the login in ${place} has no ${missing}`, hint);
}

/** The key ID and the token go into headers. The message never quotes them. */
export function checkKeys(keys: S3Keys, place: string): S3Keys {
  if (!/[^\x21-\x7e]/.test(keys.accessKeyId + (keys.sessionToken ?? ''))) return keys;
  const problem = `the login in ${place} holds a space or a character that is not ASCII`;
  throw badLogin(problem, 'Copy the keys again.');
}

function isTrue(text: string | undefined): boolean {
  return text?.toLowerCase() === 'true';
}

function hashOf(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('hex');
}

function badLogin(problem: string, hint: string): SemelError {
  return new SemelError('bad-config', problem, { hint });
}
