import type { IncomingMessage } from 'node:http';
import { systemCode, type SemelError } from '../../errors.js';
import type { HttpUrl } from '../../http/url.js';
import { BAD_RESPONSE_HINT, networkFailure, SourceFailure } from './failure.js';

/** How many of a body's last bytes are looked at: enough for a few trailer fields. */
export const TAIL_BYTES = 256;
/** What follows the data of a chunked body (RFC 9112 §7.1), as far as a parser may have read it. */
const END_OF_CHUNKS = /\r\n0\r\n([\w-]+:.*\r\n)*(\r\n?)?$/;

/** A chunk was not of its stated size. The parser may have lost its place long before it noticed. */
export class FramingFailure extends SourceFailure {
  constructor(url: HttpUrl, cause: Error) {
    super('bad-response', url, "the body's chunks are not of the sizes that they state", {
      hint: BAD_RESPONSE_HINT,
      cause,
      transient: true,
    });
  }
}

/** Why a body ended early. `tail` ends with the last bytes that were taken for its data. */
export function bodyFailure(
  url: HttpUrl,
  error: Error,
  message: IncomingMessage,
  tail: Buffer,
): SemelError {
  const isRefused = awaitsChunks(message) && systemCode(error)?.startsWith('HPE_');
  if (isRefused || mayHaveSwallowedEnd(message, tail)) return new FramingFailure(url, error);
  const failure = networkFailure(url, error);
  if (failure.code !== 'tls') return failure;
  // The handshake has succeeded, and every record before this one has passed its check.
  return new SourceFailure('network', url, 'the TLS connection was damaged on the way', {
    hint: 'Check your connection; what has arrived is kept.',
    cause: error,
    transient: true,
  });
}

/** If the last chunk is shorter than it states, the parser takes the terminator for data, and the body only looks cut. */
export function mayHaveSwallowedEnd(message: IncomingMessage, tail: Buffer): boolean {
  return awaitsChunks(message) && END_OF_CHUNKS.test(tail.subarray(-TAIL_BYTES).toString('latin1'));
}

function awaitsChunks({ complete, headers }: IncomingMessage): boolean {
  return !complete && headers['transfer-encoding'] !== undefined;
}
