import { request as send, type IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { pipeline } from 'node:stream/promises';
import { fieldsFromRaw, fieldValue, withoutFields, type Fields } from '../../http/fields.js';
import { endToEndFields } from '../../http/storability.js';
import type { HttpUrl } from '../../http/url.js';
import { MISS_REASONS } from '../cache/accounting.js';
import type { Cache } from '../cache/cache.js';
import { networkFailure } from '../upstream/failure.js';
import { openConnection } from '../upstream/tunnelling.js';
import { hasBody } from './bypass.js';
import { formatHead } from './refusal.js';
import { assertOnline, paced, splice, type Switched, type Switching } from './tunnel.js';

/**
 * An offer may be declined (RFC 9110 §7.8). Clients offer HTTP/2 or TLS with any request, and do as
 * well without. A request with a body is passed on as a plain one too.
 */
export function acceptsUpgrade({ method, rawHeaders }: IncomingMessage): boolean {
  if (method === 'CONNECT') return true;
  const fields = fieldsFromRaw(rawHeaders);
  const isOptional = /^(h2c?|http\/|tls\/)/i.test(fieldValue(fields, 'upgrade') ?? '');
  return !isOptional && !hasBody(fields);
}

/** Node before 22.21 does not ask first. This puts the request back without its offer, to be read again. */
export function declineUpgrade(request: IncomingMessage, fields: Fields): Socket {
  const { method = '', url = '', httpVersion, socket } = request;
  const line = `${method} ${url} HTTP/${httpVersion}`;
  socket.unshift(formatHead(line, withoutFields(fields, ['upgrade'])));
  return socket;
}

/** Asks the origin to switch protocols, as for a WebSocket, and is a tunnel if it does. */
export async function answerUpgrade(
  cache: Cache,
  asked: Switching,
  url: HttpUrl,
): Promise<Switched> {
  assertOnline(asked, 'a connection to', url);
  const { socket } = asked.request;
  const via = ['Via', `1.1 ${cache.upstream.pseudonym}`] as const;
  const { response, onward } = await askOrigin(cache, asked, url);
  const { statusCode: code, statusMessage = '' } = response;
  const fields = fieldsFromRaw(response.rawHeaders);
  const line = `HTTP/1.1 ${code ?? 502} ${statusMessage}`;
  const outcome = { status: 'tunnelled', reason: 'a change of protocol is never cached' } as const;
  if (code === 101) {
    socket.write(formatHead(line, [...fields, via]));
    const miss = { host: url.host, reason: MISS_REASONS.protocol };
    return { code, outcome, bytes: await splice(cache, asked, onward, miss) };
  }
  // Whatever else the client sends is meant for us, and must not reach this origin.
  socket.write(formatHead(line, [...endToEndFields(fields), via, ['Connection', 'close']]));
  let bytes = 0;
  const relayed = pipeline(response, paced(cache, asked, onward), socket).catch(() => undefined);
  response.on('data', ({ length }: Buffer) => (bytes += length));
  await relayed;
  onward.destroy();
  socket.destroy();
  return { code, outcome, bytes };
}

async function askOrigin(
  { upstream }: Cache,
  { request, fields, client, role: { network } }: Switching,
  url: HttpUrl,
): Promise<{ response: IncomingMessage; onward: Socket }> {
  const { signal, isRemote: remoteOnly } = client;
  const onward = await openConnection(upstream, { url, fields, network, remoteOnly, signal });
  const headers = [
    ['Host', url.authority],
    ...withoutFields(endToEndFields(fields), ['host']),
    ['Connection', 'Upgrade'],
    ['Upgrade', fieldValue(fields, 'upgrade') ?? ''],
    ['Via', `1.1 ${upstream.pseudonym}`],
  ].flat();
  const sent = send({
    method: request.method,
    path: url.target,
    headers,
    createConnection: () => onward,
  });
  try {
    return await new Promise((resolve, reject) => {
      signal.addEventListener('abort', () => onward.destroy());
      sent.on('error', reject).on('response', (response) => resolve({ response, onward }));
      sent.on('upgrade', (response, _, early) => {
        onward.on('error', reject).unshift(early);
        resolve({ response, onward });
      });
      sent.end();
    });
  } catch (error) {
    onward.destroy();
    throw networkFailure(url, error);
  }
}
