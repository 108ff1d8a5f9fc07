import { parseHost } from '../host.js';
import type { Place } from '../place.js';
import { HostMatcher, labelsFor, LabelTrie, type ServerName, type Step } from './matcher.js';
import { parsePattern } from './pattern.js';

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

export interface Entry extends Partial<Place> {
  pattern: string;
  /** The addresses on which it is in force. */
  listen: string[];
}

export interface Branch {
  label: string;
  /** The patterns that end here: one at most for each listener. */
  entries: Entry[];
  children: Branch[];
}

/** The matcher's tables as plain data. Regexes keep their order; the rest is sorted. */
export interface Tables {
  exact: Entry[];
  head: Branch[];
  tail: Branch[];
  regex: Entry[];
}

function tablesOf(entries: Entry[]): Tables {
  const lists: Record<'exact' | 'regex', Entry[]> = { exact: [], regex: [] };
  const tries = { head: new LabelTrie<Entry[]>(), tail: new LabelTrie<Entry[]>() };
  for (const entry of entries) {
    const pattern = parsePattern(entry.pattern);
    if (pattern.table === 'head' || pattern.table === 'tail') {
      const node = tries[pattern.table].reach(labelsFor(pattern.table, pattern.name));
      (node.value ??= []).push(entry);
    } else {
      lists[pattern.table].push(entry);
    }
  }
  return {
    exact: lists.exact.sort((one, other) => compare(one.pattern, other.pattern)),
    head: branchesOf(tries.head),
    tail: branchesOf(tries.tail),
    regex: lists.regex,
  };
}

function branchesOf({ children }: LabelTrie<Entry[]>): Branch[] {
  return [...(children ?? [])]
    .map(([label, node]) => ({ label, entries: node.value ?? [], children: branchesOf(node) }))
    .sort((one, other) => compare(one.label, other.label));
}

function compare(one: string, other: string): number {
  return one < other ? -1 : Number(one > other);
}
