import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { orNothing } from '../../../errors.js';
import type { Client } from '../clients.js';

/** The state of an open connection in /proc/net/tcp. */
const ESTABLISHED = '01';
/** How that file ends 127.0.0.1, with or without an IPv6 prefix, in either byte order. */
const LOOPBACK = '(?:0{16}(?:FFFF0000|0000FFFF))?(?:0100007F|7F000001)';

/**
 * The Java programs of one run. The JDK's own clients send a proxy no login unless a program was
 * written to. So Linux is asked whose connection it is: a JVM that has the run's password in its
 * environment could as well have sent it. Without /proc there are none.
 */
export class JavaClients {
  readonly #password: string;
  #latestPid: string | undefined;

  constructor(password: string) {
    this.#password = password;
  }

  has({ address, port, ownEnd }: Client): boolean {
    // At another loopback address, anyone can connect from the same port as a JVM.
    const socket = address === '127.0.0.1' && ownSocketBetween(port, ownEnd.localPort ?? 0);
    if (!socket) return false;
    const isOwner = (pid: string): boolean =>
      orNothing(
        () =>
          readFileSync(`/proc/${pid}/environ`).includes(this.#password) &&
          readFileSync(`/proc/${pid}/maps`).includes('/libjvm.so') &&
          readdirSync(`/proc/${pid}/fd`).some(
            (fd) => orNothing(() => readlinkSync(`/proc/${pid}/fd/${fd}`)) === socket,
          ),
      ) ?? false;
    if (this.#latestPid && isOwner(this.#latestPid)) return true;
    const pid = readdirSync('/proc')
      .filter((name) => /^\d+$/.test(name))
      .findLast(isOwner);
    this.#latestPid = pid ?? this.#latestPid;
    return pid !== undefined;
  }
}

/** The client's end as /proc/PID/fd names it, if it is our user's. Others must not set off a search. */
function ownSocketBetween(client: number, own: number): string | undefined {
  const end = (port: number): string =>
    `${LOOPBACK}:${port.toString(16).toUpperCase().padStart(4, '0')}`;
  const line = new RegExp(
    ` ${end(client)} ${end(own)} ${ESTABLISHED} \\S+ \\S+ \\S+ +(\\d+) +\\d+ (\\d+)`,
  );
  for (const table of ['tcp6', 'tcp']) {
    const [, uid, inode] =
      line.exec(orNothing(() => readFileSync(`/proc/net/${table}`, 'latin1')) ?? '') ?? [];
    if (inode && Number(uid) === process.geteuid?.()) return `socket:[${inode}]`;
  }
  return undefined;
}
