import { createHash } from 'node:crypto';
import { basicAuthorization } from '../../http/authentication.js';
import { isImpersonal } from '../../http/credentials.js';
import {
  fieldLines,
  fieldValue,
  withoutFields,
  type Field,
  type Fields,
  type ResponseHead,
} from '../../http/fields.js';
import { isRedirect } from '../../http/statuses.js';
import { hasSignedQuery } from '../../http/url-secrets.js';
import { pathBelow, type HttpUrl } from '../../http/url.js';
import type { ClientCertificate, NetworkSettings } from '../../protocol/fetch.js';
import { Cookies } from './cookies.js';
import type { Login } from './login-hints.js';
import { DigestSessions, passwordFor } from './logins.js';

const DEFAULT_IDLE_TIMEOUT_MS = 60_000;

/** Tokens that a registry hands out on request. They go on the wire only, and count as no login. */
export interface BearerTokens {
  authorizationFor(url: HttpUrl): Field | undefined;
  /** After a 401. Whether there is a new token to ask again with. */
  renew(url: HttpUrl, refusal: ResponseHead): Promise<boolean>;
}

export interface RequesterOptions {
  network: NetworkSettings;
  /** In place of the settings' own. */
  headers?: Fields;
  /** The URLs that the requester named. Its headers and logins are for their origins alone. */
  given: readonly HttpUrl[];
  /** Set for a client on another machine: the only directories that may be on local addresses. */
  localRoots?: readonly HttpUrl[];
  /** Which of its headers are logins. By default all are, except those known to say nothing about the user. */
  isCredential?: (field: Field) => boolean;
  /** Its requests are forwarded for someone else, who keeps the cookies. They say so in `Via`. */
  isForwarded?: boolean;
  /** Told of each 1xx response. */
  onInterim?: (head: ResponseHead) => void;
  tokens?: BearerTokens;
}

/** Who is asking: what is sent on their behalf, to which hosts, and how patiently. */
export class Requester {
  readonly isForwarded: boolean;
  readonly network: NetworkSettings;
  readonly onInterim: RequesterOptions['onInterim'];
  readonly tokens: BearerTokens | undefined;
  readonly #isCredential: (field: Field) => boolean;
  readonly #headers: Fields;
  readonly #given: readonly HttpUrl[];
  readonly #localRoots: readonly HttpUrl[] | undefined;
  readonly #cookies: Cookies | undefined;
  #digests: DigestSessions | undefined;
  /** A server has answered a login with a cookie, which may now stand for that login. */
  #hasSession = false;
  /** An earlier hop was https. That is assumed for a Metalink's file, since the Metalink may have come that way. */
  #isAfterHttps: boolean;

  constructor(options: RequesterOptions) {
    const { network, given, localRoots, onInterim } = options;
    this.isForwarded = options.isForwarded ?? false;
    this.#isCredential = options.isCredential ?? (([name]) => !isImpersonal(name));
    this.network = network;
    this.onInterim = onInterim;
    this.tokens = options.tokens;
    this.#headers = options.headers ?? network.headers ?? [];
    this.#given = given;
    this.#isAfterHttps = given[0]?.scheme !== 'http';
    this.#localRoots = localRoots;
    this.#cookies = this.isForwarded ? undefined : new Cookies(network.cookies);
  }

  get idleTimeoutMs(): number {
    return this.network.idleTimeoutMs ?? DEFAULT_IDLE_TIMEOUT_MS;
  }

  mayReachLocal(url: HttpUrl): boolean {
    return this.#localRoots?.some((root) => pathBelow(root, url) !== undefined) ?? true;
  }

  /** Equal for two requesters that would send the same requests and accept the same servers. */
  fingerprintAt(url: HttpUrl): string {
    const { proxies, ca, trustPaths, insecure, allowDowngrade } = this.network;
    const trust = [ca?.length, trustPaths, insecure, allowDowngrade];
    const identity = [this.#credentialsFor(url), this.#cookies?.headerFor(url)];
    return JSON.stringify([url.href, identity, proxies, trust, this.#localRoots !== undefined]);
  }

  /** What a response may vary by. */
  fieldsFor(url: HttpUrl): Fields {
    // Every hop comes by here, also one that a cached redirect answers.
    this.#isAfterHttps ||= url.scheme === 'https';
    const fields = this.#givenFieldsFor(url);
    const cookies = this.#cookies?.headerFor(url);
    if (cookies === undefined) return fields;
    return [
      ...withoutFields(fields, ['cookie']),
      ['Cookie', [cookies, ...fieldLines(fields, 'cookie')].join('; ')],
    ];
  }

  /** The fields of a request that is sent now: with the newest cookies, and a Digest login made for it. */
  fieldsToSend(url: HttpUrl, method: string): Fields {
    this.#cookies?.settle();
    const fields = this.fieldsFor(url);
    const password = this.#digests && this.#passwordFor(url);
    const digest = password && this.#digests?.authorizationFor(url, method, password);
    const login = digest || this.tokens?.authorizationFor(url);
    return login ? [...withoutFields(fields, ['authorization']), login] : fields;
  }

  certificateFor(url: HttpUrl): ClientCertificate | undefined {
    const { clientCertificate } = this.network;
    return clientCertificate && url.scheme === 'https' && this.#isGiven(url)
      ? clientCertificate
      : undefined;
  }

  noteResponse(url: HttpUrl, head: ResponseHead): void {
    if (!this.#cookies?.receive(url, head)) return;
    this.#hasSession ||= this.sendsCredentialsTo(url) || hasSignedQuery(url.target);
    // After any other response they wait, so that it is stored under the cookies that it was asked with.
    if (isRedirect(head)) this.#cookies.settle();
  }

  /** Whether to ask again after a 401. `hasAnswered` says that it replies to a Digest login made just now. */
  acceptChallenge(url: HttpUrl, { fields }: ResponseHead, hasAnswered: boolean): boolean {
    if (this.#passwordFor(url) === undefined) return false;
    const challenge = (this.#digests ??= new DigestSessions()).accept(url, fields);
    return (
      challenge !== undefined &&
      (!hasAnswered || challenge.parameters.get('stale')?.toLowerCase() === 'true')
    );
  }

  /** A cookie that a server gave to a request without a login does not count as a credential. */
  sendsCredentialsTo(url: HttpUrl): boolean {
    return (
      this.#credentialsFor(url).length > 0 ||
      (this.#hasSession && this.#cookies?.headerFor(url) !== undefined)
    );
  }

  /** Long enough to tell one's own logins apart, and too short to recover a password from. */
  loginTagAt(url: HttpUrl): string | undefined {
    const credentials = this.#credentialsFor(url);
    if (credentials.length === 0) return undefined;
    const hash = createHash('sha256').update(JSON.stringify([url.origin, credentials]));
    return hash.digest('hex').slice(0, 4);
  }

  loginAt(url: HttpUrl): Login {
    if (this.#passwordFor(url) !== undefined) return 'password';
    if (this.#headersFor(url).some(this.#isCredential)) return 'header';
    if (this.#cookies?.savedFor(url).length) return 'cookies';
    if (this.certificateFor(url)) return 'certificate';
    if (this.#isDowngrade(url) && this.#hasLoginFor(url)) return 'unencrypted';
    if (this.#given.some((given) => this.#credentialsFor(given).length > 0)) return 'withheld';
    return (this.network.netrc ?? this.network.cookies) ? 'unlisted' : 'none';
  }

  /** The credentials that the user gave. Unlike a server's cookies, they are the same for every download. */
  #credentialsFor(url: HttpUrl): unknown[] {
    const fields: unknown[] = this.#givenFieldsFor(url).filter(this.#isCredential);
    const [cookies, certificate] = [this.#cookies?.savedFor(url), this.certificateFor(url)?.cert];
    return cookies || certificate ? fields.concat(cookies ?? [], certificate ?? []) : fields;
  }

  /** Basic is sent without waiting for a challenge, since many servers hide a private file behind a 404. */
  #givenFieldsFor(url: HttpUrl): Fields {
    const password = this.#passwordFor(url);
    const headers = this.#headersFor(url);
    return password === undefined
      ? headers
      : [...headers, basicAuthorization('Authorization', password)];
  }

  #headersFor(url: HttpUrl): Fields {
    const headers = this.#headers;
    if (!this.#isGiven(url)) return headers.filter(([name]) => isImpersonal(name));
    return this.#isDowngrade(url) ? headers.filter((field) => !this.#isCredential(field)) : headers;
  }

  /** An `Authorization` header outranks every password. */
  #passwordFor(url: HttpUrl): string | undefined {
    const password = this.#isDowngrade(url)
      ? this.#given.find(({ origin, userinfo }) => origin === url.origin && userinfo)?.userinfo
      : passwordFor(url, this.#given, this.network);
    return password !== undefined && fieldValue(this.#headersFor(url), 'authorization')
      ? undefined
      : password;
  }

  /** Plain http after https gets no login, but for one that the user wrote into that very URL. */
  #isDowngrade(url: HttpUrl): boolean {
    if (url.scheme === 'https') return false;
    return this.#isGiven(url) ? this.#given[0]?.scheme === 'https' : this.#isAfterHttps;
  }

  #hasLoginFor(url: HttpUrl): boolean {
    if (this.#isGiven(url) && this.#headers.some(this.#isCredential)) return true;
    return passwordFor(url, this.#given, this.network) !== undefined;
  }

  #isGiven({ origin }: HttpUrl): boolean {
    return this.#given.some((given) => given.origin === origin);
  }
}
