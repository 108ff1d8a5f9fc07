import { fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import * as v from 'valibot';
import { asSemelError, SemelError } from '../../../errors.js';
import type { Fields } from '../../../http/fields.js';
import { parseUrl } from '../../../http/url.js';
import type { NetworkSettings } from '../../../protocol/fetch.js';
import type { S3Keys } from '../../../protocol/shared.js';
import { Condition } from '../../condition.js';
import { workerPath } from '../../spawn-worker.js';
import { Requester } from '../../upstream/requester.js';
import type { Upstream } from '../../upstream/upstream.js';
import { checkKeys, type LoginSource, type Provider } from './profile.js';

/** A login program may be waiting for its user to touch a key. */
const LOGIN_TIMEOUT_MS = 60_000;
const IDLE_TIMEOUT_MS = 10_000;
const MAX_ANSWER_BYTES = 256 * 1024;
/** How long before their expiry keys are renewed in the background, and how long before it they are dropped. */
const MARGIN_MS = { renew: 5 * 60_000, drop: 30_000 };
const RENEWAL_RETRY_MS = 30_000;
const HINT = '`aws sts get-caller-identity` may say more; for single sign-on, run `aws sso login`.';

const someText = v.pipe(v.string(), v.nonEmpty());
const KeysSchema = v.object({
  accessKeyId: someText,
  secretAccessKey: someText,
  sessionToken: v.optional(v.string()),
  expiration: v.optional(v.date()),
});
type ExpiringKeys = v.InferOutput<typeof KeysSchema>;

/** The messages between the daemon and login.worker.ts. */
export interface LoginTask extends Provider {
  region: string;
}
export interface RelayedRequest {
  url: string;
  method: string;
  fields: Fields;
  body: Uint8Array;
}
export interface RelayedResponse {
  status: number;
  fields: Fields;
  body: Uint8Array;
}
export type LoginMessage =
  { request: RelayedRequest } | { keys: unknown } | { problem: string; isRefusal: boolean };

export interface LoginOptions {
  upstream: Upstream;
  /** The proxies and authorities for requests to STS and SSO. */
  network: NetworkSettings;
  region: string;
  now: () => number;
  /** Aborted when the daemon stops. */
  closing: AbortSignal;
}

export class LoginFailure extends SemelError {}

/** One caller's keys, renewed when they are needed and about to expire. They stay in memory. */
export class Login {
  /** Names it in a saved job. */
  readonly tag = randomUUID();
  readonly source: LoginSource;
  readonly #options: LoginOptions;
  readonly #renewed = new Condition();
  #keys: S3Keys | undefined;
  #renewAt = Infinity;
  #dropAt = Infinity;
  #isRenewing = false;
  #failure: SemelError | undefined;

  constructor(source: LoginSource, options: LoginOptions) {
    this.source = source;
    this.#options = options;
    this.#keys = source.keys;
  }

  /** Throws if there are none to be had. A renewal goes on after `timeoutMs`, for the next request. */
  async keys(signal: AbortSignal, timeoutMs = 2 * LOGIN_TIMEOUT_MS): Promise<S3Keys> {
    const now = this.#options.now();
    if (now >= this.#dropAt) this.#keys = undefined;
    if (!this.#keys || now >= this.#renewAt) void this.#renew();
    if (!this.#keys) await this.#renewed.wait({ signal, timeoutMs });
    signal.throwIfAborted();
    if (this.#keys) return this.#keys;
    throw this.#failure ?? failure(this.source.place, 'it is taking too long', 'timeout');
  }

  /** After the bucket has refused these keys: whether there are other ones to try. */
  async replace(refused: S3Keys, signal: AbortSignal): Promise<boolean> {
    if (!this.source.provider) return false;
    if (this.#keys === refused) this.#keys = undefined;
    const { accessKeyId, sessionToken } = await this.keys(signal);
    return accessKeyId !== refused.accessKeyId || sessionToken !== refused.sessionToken;
  }

  async #renew(): Promise<void> {
    const { provider, place } = this.source;
    if (this.#isRenewing || !provider) return;
    this.#isRenewing = true;
    this.#failure = undefined;
    try {
      const { expiration, ...keys } = await logIn(provider, place, this.#options);
      this.#keys = checkKeys(keys, place);
      const expiresAt = expiration?.getTime() ?? Number.MAX_SAFE_INTEGER;
      const now = this.#options.now();
      // Keys that are new and have expired already mean a wrong clock. Then the bucket's refusal decides.
      const lifetime = expiresAt > now ? expiresAt - now : Infinity;
      this.#renewAt = now + lifetime - Math.min(MARGIN_MS.renew, lifetime / 2);
      this.#dropAt = now + lifetime - Math.min(MARGIN_MS.drop, lifetime / 4);
    } catch (error) {
      this.#failure = asSemelError(error);
      this.#renewAt = this.#options.now() + RENEWAL_RETRY_MS;
    } finally {
      this.#isRenewing = false;
      this.#renewed.notify();
    }
  }
}

/**
 * AWS's packages read `process.env` and run programs in the working directory, and the daemon has
 * neither of its caller's. So they run in a process of their own, which ends with the login.
 */
function logIn(provider: Provider, place: string, options: LoginOptions): Promise<ExpiringKeys> {
  const child = fork(workerPath('shared/aws/login.worker'), {
    env: {},
    execArgv: [],
    serialization: 'advanced',
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    detached: true,
  });
  const done = new AbortController();
  const signal = AbortSignal.any([options.closing, done.signal]);
  return new Promise<ExpiringKeys>((resolve, reject) => {
    const fail = (problem: string): void => reject(failure(place, problem));
    const timer = setTimeout(() => fail('it took over a minute'), LOGIN_TIMEOUT_MS);
    signal.addEventListener('abort', () => {
      clearTimeout(timer);
      if (child.connected) child.disconnect();
      fail('the daemon is stopping');
    });
    child.on('error', ({ message }) => fail(message));
    child.on('close', () => fail('its process ended early'));
    child.on('message', (message: LoginMessage) => {
      if ('problem' in message) {
        reject(failure(place, message.problem, message.isRefusal ? 'http-status' : 'bad-config'));
      } else if ('keys' in message) {
        const keys = v.safeParse(KeysSchema, message.keys);
        if (keys.success) resolve(keys.output);
        else fail('it gave no usable keys');
      } else {
        relay(message.request, options, signal).then(
          (response) => child.send(response),
          (error: unknown) => {
            const { code, message, hint } = asSemelError(error);
            reject(failure(place, message, code, code === 'tls' ? 'Check AWS_CA_BUNDLE.' : hint));
          },
        );
      }
    });
    child.send({ ...provider, region: options.region } satisfies LoginTask);
  }).finally(() => done.abort());
}

/** The SDK's own client knows no proxy variables and no `AWS_CA_BUNDLE`, so its requests go the bucket's way. */
async function relay(
  { url, method, fields, body }: RelayedRequest,
  { upstream, network }: LoginOptions,
  signal: AbortSignal,
): Promise<RelayedResponse> {
  const reply = await upstream.send({
    url: parseUrl(url),
    method,
    fields,
    body: body.length > 0 ? Readable.from([body], { objectMode: false }) : undefined,
    requester: new Requester({
      network: { ...network, idleTimeoutMs: IDLE_TIMEOUT_MS },
      given: [],
    }),
    signal,
    unqueued: true,
  });
  const { head } = reply;
  return {
    status: head.status,
    fields: head.fields,
    body: await reply.bytes(MAX_ANSWER_BYTES, signal),
  };
}

function failure(
  place: string,
  problem: string,
  code: SemelError['code'] = 'bad-config',
  hint = HINT,
): LoginFailure {
  return new LoginFailure(code, `no login from ${place}: ${problem}`, { hint });
}
