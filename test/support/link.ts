import { once } from 'node:events';
import net, { type AddressInfo, type Socket } from 'node:net';
import { onCleanup } from './cleanup.js';

export interface LinkOptions {
  roundTripMs: number;
  /** Towards the client, for all connections together. */
  bytesPerSecond: number;
}

/** A port on loopback that leads to `port` as if across a long line. It has no loss and no slow start. */
export async function startLink(port: number, { roundTripMs, bytesPerSecond }: LinkOptions) {
  const sockets = new Set<Socket>();
  const inFlightLimit = Math.max(64 * 1024, (2 * bytesPerSecond * roundTripMs) / 1000);
  let lineFreeAt = 0;

  /** `sentAt` says when a chunk has been put on the line. */
  function relay(from: Socket, to: Socket, sentAt: (length: number) => number): void {
    const inFlight: { arrivesAt: number; chunk?: Buffer }[] = [];
    let bytes = 0;
    const deliver = (): void => {
      while (inFlight[0]?.arrivesAt <= performance.now()) {
        const { chunk } = inFlight.shift()!;
        bytes -= chunk?.length ?? 0;
        if (chunk) to.write(chunk);
        else to.end();
      }
      if (bytes < inFlightLimit) from.resume();
      if (inFlight.length > 0) setTimeout(deliver, inFlight[0].arrivesAt - performance.now());
    };
    const send = (chunk?: Buffer): void => {
      const arrivesAt = sentAt(chunk?.length ?? 0) + roundTripMs / 2;
      if ((bytes += chunk?.length ?? 0) >= inFlightLimit) from.pause();
      if (inFlight.push({ arrivesAt, chunk }) === 1) deliver();
    };
    sockets.add(from.setNoDelay());
    from.on('data', send).on('error', () => undefined);
    from.once('close', () => sockets.delete(from) && send());
  }

  const server = net.createServer((client) => {
    link.connections++;
    const connectedAt = performance.now() + roundTripMs;
    const origin = net.connect(port, '127.0.0.1');
    relay(client, origin, () => Math.max(performance.now(), connectedAt));
    relay(origin, client, (length) => {
      lineFreeAt = Math.max(lineFreeAt, performance.now()) + (1000 * length) / bytesPerSecond;
      return lineFreeAt;
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const link = { port: (server.address() as AddressInfo).port, connections: 0 };
  onCleanup(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return link;
}
