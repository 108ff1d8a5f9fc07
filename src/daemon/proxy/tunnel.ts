import type { Socket } from 'node:net';
import { Transform } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { SemelError } from '../../errors.js';
import { redactUrl, type HttpUrl } from '../../http/url.js';
import type { Cache } from '../cache/cache.js';
import type { Access } from './access-log.js';
import type { ProxyRequest } from './exchange.js';
import type { Limits } from './limits.js';

/** A CONNECT or an Upgrade, whose socket Node's server has let go of. */
export interface Switching extends ProxyRequest {
  limits: Limits;
}

export interface Switched extends Pick<Access, 'code' | 'outcome' | 'error' | 'bytes'> {
  /** The socket on which the client goes on with HTTP. */
  inner?: Socket;
}

/** Refuses, when offline, a request that only the network can answer. */
export function assertOnline({ role }: ProxyRequest, what: string, url: HttpUrl): void {
  if (!role.policy.offline) return;
  throw new SemelError('not-cached', `${what} ${redactUrl(url.href)} needs the network`, {
    hint: 'Run the command without --offline.',
  });
}

/** Applies the daemon's rate limit to what comes from `onward`. The idle timer stops during the wait. */
export function paced({ pacing }: Cache, { role, client }: Switching, onward: Socket): Transform {
  const share = pacing.shareOf(role.network, client.address);
  return new Transform({
    transform(chunk: Buffer, _, done) {
      const turn = share.carry(chunk.length, client.signal);
      if (!turn) {
        done(null, chunk);
        return;
      }
      const { timeout = 0 } = onward;
      onward.setTimeout(0);
      turn.then(() => {
        onward.setTimeout(timeout);
        done(null, chunk);
      }, done);
    },
  });
}

/** Carries bytes both ways until both sides are done, and returns how many went to the client. */
export async function splice(
  cache: Cache,
  asked: Switching,
  onward: Socket,
  { host, reason }: { host: string; reason: string },
): Promise<number> {
  const { store } = cache;
  const { socket } = asked.request;
  let received = 0;
  store.history.of(host, reason).requests++;
  onward.setTimeout(asked.limits.idleTimeout, () => onward.destroy());
  const directions = [
    pipeline(socket, onward),
    pipeline(onward, paced(cache, asked, onward), socket),
  ];
  onward.on('data', ({ length }: Buffer) => {
    received += length;
    store.counters.add('tunnelled', length);
    store.history.of(host, reason).tunnelledBytes += length;
  });
  // Either side may end a tunnel as abruptly as it likes.
  await Promise.all(directions).catch(() => undefined);
  onward.destroy();
  socket.destroy();
  return received;
}
