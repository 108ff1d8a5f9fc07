import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { Readable } from 'node:stream';
import { fromHttp } from '@aws-sdk/credential-provider-http';
import { fromIni } from '@aws-sdk/credential-provider-ini';
import { fromTokenFile } from '@aws-sdk/credential-provider-web-identity';
import { buildQueryString, HttpResponse, type HttpRequest } from '@smithy/core/protocols';
import { fromInstanceMetadata } from '@smithy/credential-provider-imds';
import { NO_FILE, withFiles, type Section } from './files.js';
import type { LoginMessage, LoginTask, RelayedResponse } from './login.js';

/** The last answer from STS or SSO, if that was a refusal. */
let refusal: string | undefined;
let isFinished = false;

// This process leads a group, so that a login program that hangs ends with it. One that has finished may leave an agent running.
process.once('disconnect', () => process.kill(isFinished ? process.pid : -process.pid, 'SIGKILL'));
process.once('message', (task: LoginTask) => {
  adoptEnvironment(task);
  withFiles(task.aws, (sections) => logIn(task, sections[task.profile])).then(
    (keys) => tell({ keys }),
    (error: unknown) => tell({ problem: describe(error), isRefusal: refusal !== undefined }),
  );
});

function tell(message: LoginMessage): void {
  isFinished = !('request' in message);
  process.send?.(message);
}

function adoptEnvironment({ profile, aws }: LoginTask): void {
  Object.assign(process.env, aws.variables, {
    AWS_CONFIG_FILE: aws.configFile ?? NO_FILE,
    AWS_SHARED_CREDENTIALS_FILE: aws.credentialsFile ?? NO_FILE,
    // In the mode `auto`, and without a region, the SDK would ask the instance's metadata service.
    AWS_DEFAULTS_MODE: 'standard',
  });
  if (profile !== 'default') process.env.AWS_PROFILE = profile;
  if (existsSync(aws.directory)) process.chdir(aws.directory);
}

function logIn(
  { type, profile, region }: LoginTask,
  section: Section | undefined,
): Promise<unknown> {
  const clientConfig = { requestHandler: { handle } };
  const options = { clientConfig, parentClientConfig: { ...clientConfig, region } };
  const caller = { callerClientConfig: { ...clientConfig, region: () => Promise.resolve(region) } };
  switch (type) {
    case 'profile':
      return fromIni({ ...options, profile })(caller);
    case 'web-identity':
      return fromTokenFile({ ...options, roleArn: process.env.AWS_ROLE_ARN ?? section?.role_arn })(
        caller,
      );
    case 'container':
      return fromHttp({ maxRetries: 1 })();
    case 'instance':
      return fromInstanceMetadata()();
  }
}

/** Has the daemon send a request. The SDK makes one at a time. */
async function handle(request: HttpRequest): Promise<{ response: HttpResponse }> {
  const { protocol, hostname, port, path, method, headers } = request;
  const query = buildQueryString(request.query);
  const url = `${protocol}//${hostname}${port ? `:${port}` : ''}${path}${query && `?${query}`}`;
  const sent: unknown = request.body;
  const body =
    typeof sent === 'string' || sent instanceof Uint8Array ? Buffer.from(sent) : Buffer.alloc(0);
  tell({ request: { url, method, fields: Object.entries(headers), body } });
  const [answer] = (await once(process, 'message')) as [RelayedResponse];
  const bytes = Buffer.from(answer.body);
  const code = /<Code>(\w{1,64})</.exec(bytes.toString())?.[1] ?? '';
  refusal =
    answer.status < 300 ? undefined : `${hostname} answered ${answer.status} ${code}`.trim();
  const response = new HttpResponse({
    statusCode: answer.status,
    headers: Object.fromEntries(answer.fields.map(([name, value]) => [name.toLowerCase(), value])),
    body: Readable.from([bytes]),
  });
  return { response };
}

/** Without what may hold a secret: a server's words, a program's arguments and output, or a token given as a path. */
function describe(error: unknown): string {
  if (refusal) return refusal;
  const [message = ''] = String(error instanceof Error ? error.message : error).split('\n');
  if (message.startsWith('Command failed')) return 'its credential_process failed';
  const unreadable = /\b(E[A-Z]+): .*, (open|read)\b/.exec(message)?.[1];
  if (unreadable) return `its token file cannot be read (${unreadable})`;
  const isUnparsed =
    error instanceof Error && ('$response' in error || /valid JSON$/.test(message));
  return isUnparsed ? 'the answer cannot be read' : message.replace(/\.$/, '');
}
