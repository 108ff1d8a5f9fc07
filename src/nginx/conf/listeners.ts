import { quoted } from '../../formats/printable.js';
import type { Listener } from '../names/inspect.js';
import { configError } from '../place.js';
import { argumentsOf, type Directive } from './directives.js';
import type { ServerBlock } from './servers.js';

const DEFAULT_PORT = 80;
const ADDRESS = /^(?:(\d+)|(\[[^\]]+\]|[^:[\]]+)(?::(\d+))?)$/;

interface Socket {
  /** Positions among all servers. */
  members: Set<number>;
  defaultServer?: number;
}

/** Names compete only within one address and port. Addresses with the same servers are joined. */
export function listenersOf(servers: ServerBlock[]): Listener[] {
  const listeners = new Map<string, Listener>();
  for (const [address, socket] of socketsOf(servers)) {
    const members = [...socket.members];
    const defaultServer = socket.defaultServer ?? members[0] ?? 0;
    const identity = [defaultServer, ...members].join();
    const listener = listeners.get(identity) ?? {
      addresses: [],
      names: members.flatMap((member) => servers[member]?.names ?? []),
      defaultServer: servers[defaultServer]?.place,
    };
    listener.addresses.push(address);
    listeners.set(identity, listener);
  }
  return [...listeners.values()];
}

function socketsOf(servers: ServerBlock[]): Map<string, Socket> {
  const sockets = new Map<string, Socket>();
  function join(address: string, member: number): Socket {
    const socket = sockets.get(address) ?? { members: new Set<number>() };
    socket.members.add(member);
    sockets.set(address, socket);
    return socket;
  }
  for (const [member, { listens }] of servers.entries()) {
    if (listens.length === 0) join(`*:${DEFAULT_PORT}`, member);
    for (const listen of listens) {
      const { address, isDefault } = parseListen(listen);
      const socket = join(address, member);
      if (!isDefault) continue;
      if (socket.defaultServer !== undefined) {
        const hint = 'Keep default_server on one of them.';
        throw configError(listen.place, `a second default server for ${quoted(address)}`, hint);
      }
      socket.defaultServer = member;
    }
  }
  return sockets;
}

function parseListen(listen: Directive): { address: string; isDefault: boolean } {
  const [written = '', ...options] = argumentsOf(listen).map(({ text }) => text);
  const isDefault = options.includes('default_server') || options.includes('default');
  if (written.startsWith('unix:')) return { address: written, isDefault };
  const match = ADDRESS.exec(written.toLowerCase());
  const port = Number(match?.[1] ?? match?.[3] ?? DEFAULT_PORT);
  if (!match || port < 1 || port > 65_535) {
    const hint = 'Write PORT, ADDRESS or ADDRESS:PORT.';
    throw configError(listen.place, `${quoted(written)} is not an address to listen on`, hint);
  }
  const host = match[2]?.replace(/^0\.0\.0\.0$/, '*') ?? '*';
  return { address: `${host}:${port}${options.includes('quic') ? '/udp' : ''}`, isDefault };
}
