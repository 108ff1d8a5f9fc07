import type { IncomingMessage } from 'node:http';
import { systemCode, type SemelError } from '../../errors.js';
import type { HttpUrl } from '../../http/url.js';
import { networkFailure, SourceFailure } from './failure.js';

/** What follows the data of a chunked body (RFC 9112 §7.1). */
export const END_OF_CHUNKS = Buffer.from('\r\n0\r\n\r\n');

/** A chunk was not of its stated size. The parser may have lost its place long before it noticed. */
export class FramingFailure extends SourceFailure {
  constructor(url: HttpUrl, cause: Error) {
    super('bad-response', url, "the body's chunks are not of the sizes that they state", {
      hint: 'The server or a proxy misbehaves; try another mirror.',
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
  if (!message.complete && message.headers['transfer-encoding'] !== undefined) {
    // A last chunk that is too short swallows the end of the body, and then looks merely cut.
    const swallowedEnd = tail.subarray(-END_OF_CHUNKS.length).equals(END_OF_CHUNKS);
    if (swallowedEnd || systemCode(error)?.startsWith('HPE_'))
      return new FramingFailure(url, error);
  }
  const failure = networkFailure(url, error);
  if (failure.code !== 'tls') return failure;
  // The handshake has succeeded, and every record before this one has passed its check.
  return new SourceFailure('network', url, 'the TLS connection was damaged on the way', {
    hint: 'Check your connection; what has arrived is kept.',
    cause: error,
    transient: true,
  });
}
