import type { Access } from './access-log.js';

/** What the proxy has answered since the daemon started. */
export class Traffic {
  readonly requestsByStatus = new Map<string, number>();
  readonly responsesByCode = new Map<number, number>();
  bytesSent = 0;

  record({ outcome: { status }, code, bytes }: Access): void {
    this.requestsByStatus.set(status, (this.requestsByStatus.get(status) ?? 0) + 1);
    if (code !== undefined)
      this.responsesByCode.set(code, (this.responsesByCode.get(code) ?? 0) + 1);
    this.bytesSent += bytes;
  }
}
