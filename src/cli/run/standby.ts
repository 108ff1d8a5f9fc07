import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { takeOverPort } from '../../protocol/run-port.js';

/** Holds a run's port while there is no daemon, so that clients wait and are not refused. */
export class Standby {
  readonly #address: { host: string; port: number };
  readonly #waiting: Socket[] = [];
  readonly #server = createServer(
    { pauseOnConnect: true, allowHalfOpen: true, noDelay: true },
    (client) => this.#waiting.push(client.on('error', () => client.destroy()).unref()),
  );

  constructor(port: number) {
    this.#address = { host: '127.0.0.1', port };
    // A client that cannot be accepted, for want of descriptors, fails alone.
    this.#server.on('error', () => undefined);
  }

  async listen(): Promise<void> {
    await takeOverPort(() => once(this.#server.listen(this.#address), 'listening'));
  }

  stopListening(): void {
    this.#server.close();
  }

  /** Relays the clients that have waited to the daemon that has the port now. Without one, they are cut off. */
  release({ hasDaemon }: { hasDaemon: boolean }): void {
    this.stopListening();
    for (const client of this.#waiting.splice(0)) {
      if (hasDaemon && !client.destroyed) this.#relay(client);
      else client.destroy();
    }
  }

  #relay(client: Socket): void {
    const daemon = connect({ ...this.#address, allowHalfOpen: true, noDelay: true }).unref();
    daemon.on('error', () => client.resetAndDestroy());
    client.on('error', () => daemon.destroy());
    client.pipe(daemon).pipe(client);
  }
}
