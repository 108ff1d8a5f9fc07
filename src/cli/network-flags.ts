import { Flags, type Interfaces } from '@oclif/core';
import { networkSettings } from '../client/network-settings.js';
import { SemelError } from '../errors.js';
import { printable } from '../formats/printable.js';
import { parseDuration, parseSize } from '../formats/units.js';
import type { Field } from '../http/fields.js';
import { MAX_CONNECTIONS, type NetworkSettings } from '../protocol/fetch.js';
import { askSecret } from './ask-secret.js';
import { warn } from './terminal.js';

const HEADER_LINE = /^([\w!#$%&'*+.^`|~-]+):[ \t]*((?:\t|\P{Cc})*)$/u;
const helpGroup = 'NETWORK';

/** For every command that may use the network. */
export const networkFlags = {
  header: Flags.string({
    helpGroup,
    char: 'H',
    multiple: true,
    multipleNonGreedy: true,
    helpValue: "'NAME: VALUE'",
    summary: 'Send this header, but only to the hosts that you named.',
  }),
  user: Flags.string({
    helpGroup,
    char: 'u',
    helpValue: 'USER[:PASSWORD]',
    summary: 'Log in to the hosts that you named; asks for a missing password.',
  }),
  'user-agent': Flags.string({
    helpGroup,
    char: 'A',
    helpValue: 'TEXT',
    summary: 'Send this as User-Agent.',
  }),
  cookies: Flags.string({
    helpGroup,
    helpValue: 'FILE',
    summary: 'Send the cookies of this cookies.txt.',
  }),
  netrc: Flags.boolean({ helpGroup, summary: 'Take logins from ~/.netrc, or from $NETRC.' }),
  cacert: Flags.string({
    helpGroup,
    helpValue: 'FILE',
    summary: 'Also trust these certificate authorities.',
  }),
  cert: Flags.string({
    helpGroup,
    helpValue: 'FILE',
    summary: 'Show this client certificate to the hosts that you named.',
  }),
  key: Flags.string({
    helpGroup,
    helpValue: 'FILE',
    summary: 'Its private key, if that is in another file.',
  }),
  insecure: Flags.boolean({ helpGroup, char: 'k', summary: 'Do not check certificates.' }),
  proxy: Flags.string({
    helpGroup,
    helpValue: 'URL',
    summary: "Use this HTTP or SOCKS proxy; '' for none.",
  }),
  'limit-rate': Flags.string({
    helpGroup,
    helpValue: 'SIZE',
    summary: 'Receive at most this much a second.',
  }),
  connections: Flags.integer({
    helpGroup,
    char: 'x',
    min: 1,
    max: MAX_CONNECTIONS,
    helpValue: 'N',
    summary: 'The most connections to one server for a large file; 4 unless set.',
  }),
  'http1.1': Flags.boolean({ helpGroup, summary: 'Do not offer HTTP/2.' }),
  'no-delta': Flags.boolean({
    helpGroup,
    summary: 'Download a new version whole, and take nothing from an older one.',
  }),
  retries: Flags.integer({
    helpGroup,
    min: 0,
    helpValue: 'N',
    summary:
      'Tries to repeat while nothing arrives; without it, an outage is waited out for 10 minutes.',
  }),
  timeout: Flags.string({
    helpGroup,
    helpValue: 'TIME',
    summary: 'Give up on a server that is silent this long.',
  }),
  'allow-downgrade': Flags.boolean({
    helpGroup,
    summary: 'Follow https to http even without a digest.',
  }),
  verbose: Flags.boolean({
    helpGroup,
    char: 'v',
    summary: 'Show each request, answer and retry, without secrets.',
  }),
};

type NetworkFlags = Partial<Interfaces.InferredFlags<typeof networkFlags>>;

/** The flags and this call's environment, as they travel to the daemon. */
export function readNetworkSettings(flags: NetworkFlags, traceId?: string): NetworkSettings {
  const { netrc, cookies, cacert, cert, key, insecure, proxy, retries, timeout } = flags;
  const options = {
    headers: flags.header?.map(parseHeader),
    userAgent: flags['user-agent'],
    passphrase: () => askSecret(`Passphrase for ${printable(key ?? cert ?? '')}: `),
    connections: flags.connections,
    http2: flags['http1.1'] ? false : undefined,
    delta: flags['no-delta'] ? false : undefined,
    allowDowngrade: flags['allow-downgrade'],
    limitRate: parseSize(flags['limit-rate'] ?? '0'),
    timeoutMs: timeout === undefined ? undefined : parseTimeout(timeout),
  };
  const user = withPassword(flags);
  const settings = networkSettings(
    { ...options, user, netrc, cookies, cacert, cert, key, insecure, proxy, retries },
    warn,
  );
  return { ...settings, traceId };
}

/** The message never quotes the line, which may hold a token. */
export function parseHeader(line: string): Field {
  const [, name, value = ''] = HEADER_LINE.exec(line) ?? [];
  if (name !== undefined) return [name, Buffer.from(value.trim()).toString('latin1')];
  throw new SemelError('usage', 'a header given with -H is not one line of "Name: value"', {
    hint: "Quote it, as in -H 'Accept-Language: en'.",
  });
}

function parseTimeout(text: string): number {
  const milliseconds = parseDuration(text);
  if (milliseconds > 0) return milliseconds;
  throw new SemelError('usage', '--timeout must be more than zero', { hint: 'Try --timeout 30s.' });
}

/** With `--netrc`, a name alone picks an entry. */
function withPassword({ user, netrc }: NetworkFlags): string | undefined {
  if (user === undefined || user.includes(':') || netrc) return user;
  const password = askSecret(`Password for ${printable(user)}: `);
  if (password === undefined)
    warn('there is no terminal to ask for a password, so none is sent; -u USER: says so outright');
  return `${user}:${password ?? ''}`;
}
