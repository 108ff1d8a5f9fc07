import { STATUS_CODES } from 'node:http';
import { SemelError } from '../../../errors.js';
import { expandReferences } from '../../../formats/xml-references.js';

const CHECK_LOGIN = 'Check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or the AWS profile.';
const MAKE_ROOM = 'Raise its quota, or shorten its lifecycle rule.';
const HINTS: Partial<Record<string, string>> = {
  AccessDenied: 'Check that the login may get and put objects; a reader sets SEMEL_SHARED_WRITE=0.',
  AuthorizationHeaderMalformed: 'Check AWS_REGION.',
  ExpiredToken: 'Renew the login.',
  InvalidAccessKeyId: CHECK_LOGIN,
  NoSuchBucket: 'Check its name and the endpoint; semel does not create buckets.',
  PermanentRedirect: 'Check AWS_REGION and the endpoint.',
  QuotaExceeded: MAKE_ROOM,
  SignatureDoesNotMatch: CHECK_LOGIN,
};
const TRANSIENT_STATUSES = [408, 429, 500, 502, 503, 504];
const TRANSIENT_REASONS = ['InternalError', 'OperationAborted', 'RequestTimeout', 'SlowDown'];
const STALE_KEY_REASONS = [
  'ExpiredToken',
  'InvalidAccessKeyId',
  'InvalidToken',
  'TokenRefreshRequired',
];

/** An error response. Only its code is kept: the rest may repeat the login's key ID and token. */
export class Refusal extends SemelError {
  readonly status: number;
  /** S3's error code. An answer to HEAD has none. */
  readonly reason: string | undefined;

  constructor(status: number, document: string) {
    const reason = /^[A-Za-z\d.]{1,64}$/.exec(elementText(document, 'Code') ?? '')?.[0];
    const words = reason ?? STATUS_CODES[status] ?? '';
    super('http-status', `it answered ${status} ${words}`.trim(), {
      hint: HINTS[reason ?? ''] ?? 'Check the bucket, the endpoint and the login.',
    });
    this.status = status;
    this.reason = reason;
  }

  get isTransient(): boolean {
    return (
      TRANSIENT_STATUSES.includes(this.status) || TRANSIENT_REASONS.includes(this.reason ?? '')
    );
  }

  /** Newer keys may be accepted. To HEAD, S3 answers expired ones with a bare 400. */
  get hasStaleKeys(): boolean {
    return this.reason ? STALE_KEY_REASONS.includes(this.reason) : this.status === 400;
  }

  get isMissingKey(): boolean {
    return this.status === 404 && this.reason !== 'NoSuchBucket';
  }

  /** The object has expired or been archived, and the bucket itself is well. */
  get isOfObject(): boolean {
    return this.isMissingKey || this.reason === 'InvalidObjectState';
  }

  /** For a login without s3:ListBucket, this is also what a missing key gets. */
  get isDenial(): boolean {
    return this.status === 403 && (this.reason ?? 'AccessDenied') === 'AccessDenied';
  }
}

/** The text of the first element of this name. The answers that we read have no nested names or attributes. */
export function elementText(document: string, name: string): string | undefined {
  const text = new RegExp(`<${name}>([^<]*)</${name}>`).exec(document)?.[1];
  return text && expandReferences(text);
}

export function isRefusal(error: unknown, ...reasons: string[]): error is Refusal {
  return error instanceof Refusal && reasons.includes(error.reason ?? '');
}
