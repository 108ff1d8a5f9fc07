import type { Place } from '../place.js';
import { labelsFor, LabelTrie } from './label-trie.js';
import { parsePattern } from './pattern.js';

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

export function tablesOf(entries: Entry[]): Tables {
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
