import { parseHost } from '../host.js';
import type { Place } from '../place.js';
import { HostMatcher, type ServerName, type Step } from './matcher.js';
import { tablesOf, type Entry, type Tables } from './tables.js';

/** Names that compete with each other. Only those of an nginx configuration have addresses. */
export interface Listener {
  addresses: string[];
  names: ServerName[];
  defaultServer?: Place;
}

/** One host's way through one listener's tables. */
export interface Trace extends Omit<Entry, 'pattern'> {
  pattern: string | null;
  table: Step['table'] | null;
  steps: Step[];
  /** The server that takes the host when no name matches. */
  defaultServer?: Place;
}

/** The first listener on which the host matches; `elsewhere` has the others. */
export interface HostMatch extends Trace {
  host: string;
  elsewhere: Trace[];
}

export interface Inspection extends Tables {
  warnings: string[];
  matches: HostMatch[];
}

interface Built extends Listener {
  matcher: HostMatcher<ServerName>;
}

export function inspectNames(listeners: Listener[], hosts: string[]): Inspection {
  const built = listeners.map((listener) => ({
    ...listener,
    matcher: new HostMatcher(listener.names),
  }));
  const addressesOf = new Map<ServerName, string[]>();
  for (const { matcher, addresses } of built) {
    for (const name of matcher.accepted) {
      addressesOf.set(name, [...(addressesOf.get(name) ?? []), ...addresses]);
    }
  }
  const entries = [...addressesOf].map(([{ pattern, place }, listen]) => ({
    pattern,
    ...place,
    listen,
  }));
  return {
    ...tablesOf(entries),
    warnings: [
      ...new Set([
        ...built.flatMap(({ matcher }) => matcher.warnings),
        ...hosts.flatMap((host) => portWarning(host, built) ?? []),
      ]),
    ],
    matches: hosts.map((host) => matchHost(host, built)),
  };
}

/** A port in the host picks the listeners on that port, if there are any. */
function matchHost(host: string, all: Built[]): HostMatch {
  const { name, port } = parseHost(host);
  const onPort = listenersOn(port, all);
  const traces = (onPort.length > 0 ? onPort : all).map((listener) => trace(name, listener));
  const nothing = { pattern: null, table: null, listen: [], steps: [] };
  const chosen = traces.find(({ table }) => table !== null) ?? traces[0] ?? nothing;
  return { host, ...chosen, elsewhere: traces.filter((other) => other !== chosen) };
}

function listenersOn(port: number | undefined, all: Built[]): Built[] {
  if (port === undefined) return [];
  return all.filter(({ addresses }) => addresses.some((address) => address.endsWith(`:${port}`)));
}

function portWarning(host: string, all: Built[]): string | undefined {
  const { port } = parseHost(host);
  const hasAddresses = all.some(({ addresses }) => addresses.length > 0);
  if (port === undefined || !hasAddresses || listenersOn(port, all).length > 0) return undefined;
  return `no server listens on port ${port}, so those on every port were tried`;
}

function trace(host: string, { matcher, addresses: listen, defaultServer }: Built): Trace {
  const steps: Step[] = [];
  const match = matcher.match(host, steps);
  if (!match) return { pattern: null, table: null, listen, defaultServer, steps };
  return { pattern: match.name.pattern, table: match.table, ...match.name.place, listen, steps };
}
