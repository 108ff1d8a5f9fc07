import { quoted } from '../../formats/printable.js';
import { placed, readAt, type Place } from '../place.js';
import { parsePattern, type Pattern } from './pattern.js';
import type { Pcre } from './pcre.js';

export interface ServerName {
  /** As written. */
  pattern: string;
  place?: Place;
}

export interface Match<Name> {
  name: Name;
  table: Pattern['table'];
  captures?: Map<string, string>;
}

/** One probe of one table. */
export interface Step {
  table: Pattern['table'];
  /** The host, one of its labels, or a regex. */
  probe: string;
  /**
   * `absent` ends the search of a table. `passed` is a label on the way to longer names. A `candidate`
   * wins unless a longer one follows. `needs-label` is a wildcard with no label left for its star.
   */
  outcome: 'absent' | 'passed' | 'candidate' | 'needs-label' | 'match';
  pattern?: string;
}

interface Wildcard<Name> {
  name: Name;
  takesBareName: boolean;
}

/** Chooses among server names as nginx does. But for regexes, a lookup costs one probe a label. */
export class HostMatcher<Name extends ServerName> {
  /** The names that are in the tables, in the order given. */
  readonly accepted: Name[] = [];
  readonly warnings: string[] = [];
  private readonly exact = new Map<string, Name>();
  private readonly head = new LabelTrie<Wildcard<Name>>();
  private readonly tail = new LabelTrie<Wildcard<Name>>();
  private readonly regexes: { name: Name; regex: Pcre }[] = [];
  /** The first server name for each exact host. As in nginx, `.example.org` takes its host even if it is then ignored. */
  private readonly claimed = new Map<string, Name>();

  constructor(names: Iterable<Name>) {
    for (const name of names) {
      const pattern = readAt(name.place, () => parsePattern(name.pattern));
      if (pattern.table !== 'regex' && pattern.name.includes('/')) {
        this.warn(name, `server name ${quoted(name.pattern)} has suspicious symbols`);
      }
      const rival = this.add(name, pattern);
      if (rival) this.warn(name, conflict(name, rival));
      else this.accepted.push(name);
    }
  }

  /** `host` is as in `$host`. Each probe is added to `steps`, if that is given. */
  match(host: string, steps?: Step[]): Match<Name> | undefined {
    return (
      this.matchExact(host, steps) ??
      this.matchWildcard('head', host, steps) ??
      this.matchWildcard('tail', host, steps) ??
      this.matchRegex(host, steps)
    );
  }

  /** Returns the earlier name that conflicts with this one, if there is one. */
  private add(name: Name, pattern: Pattern): Name | undefined {
    if (pattern.table === 'regex') return void this.regexes.push({ name, regex: pattern.regex });
    const takesBareName = pattern.table === 'head' && pattern.takesBareName;
    if (pattern.table === 'exact' || takesBareName) {
      const rival = this.claimed.get(pattern.name);
      if (rival) return rival;
      this.claimed.set(pattern.name, name);
    }
    if (pattern.table === 'exact') return void this.exact.set(pattern.name, name);
    const node = this[pattern.table].reach(labelsFor(pattern.table, pattern.name));
    const rival = node.value?.name;
    node.value ??= { name, takesBareName };
    return rival;
  }

  private warn({ place }: Name, message: string): void {
    this.warnings.push(placed(place, message));
  }

  private matchExact(host: string, steps?: Step[]): Match<Name> | undefined {
    const name = this.exact.get(host);
    const outcome = name ? 'match' : 'absent';
    steps?.push({ table: 'exact', probe: host, outcome, pattern: name?.pattern });
    return name && { name, table: 'exact' };
  }

  private matchWildcard(
    table: 'head' | 'tail',
    host: string,
    steps?: Step[],
  ): Match<Name> | undefined {
    let level = this[table].children;
    if (!level) return undefined;
    const labels = labelsFor(table, host);
    let labelsLeft = labels.length;
    let longest: Name | undefined;
    for (const label of labels) {
      labelsLeft -= 1;
      const node: LabelTrie<Wildcard<Name>> | undefined = level.get(label);
      const outcome = outcomeAt(node, labelsLeft);
      steps?.push({ table, probe: label, outcome, pattern: node?.value?.name.pattern });
      if (outcome === 'candidate') longest = node?.value?.name;
      level = node?.children;
      if (!level) break;
    }
    return longest && { name: longest, table };
  }

  private matchRegex(host: string, steps?: Step[]): Match<Name> | undefined {
    for (const { name, regex } of this.regexes) {
      const captures = regex.match(host);
      steps?.push({ table: 'regex', probe: name.pattern, outcome: captures ? 'match' : 'absent' });
      if (captures) return { name, table: 'regex', captures };
    }
    return undefined;
  }
}

function outcomeAt<Name>(
  node: LabelTrie<Wildcard<Name>> | undefined,
  labelsLeft: number,
): Step['outcome'] {
  if (!node) return 'absent';
  if (!node.value) return 'passed';
  return labelsLeft > 0 || node.value.takesBareName ? 'candidate' : 'needs-label';
}

function conflict({ pattern }: ServerName, rival: ServerName): string {
  const where = rival.place ? ` (${rival.place.file}, line ${rival.place.line})` : '';
  return `conflicting server name ${quoted(pattern)}, ignored: ${quoted(rival.pattern)}${where} came first`;
}

/** A trie with one hash table a level, whose keys are the labels of a host name. */
export class LabelTrie<Value> {
  value: Value | undefined;
  /** Most nodes are leaves, which go without a table. */
  children: Map<string, LabelTrie<Value>> | undefined;

  /** The node at the end of `labels`, made if need be. */
  reach(labels: readonly string[]): LabelTrie<Value> {
    return labels.reduce<LabelTrie<Value>>((node, label) => {
      const child = node.children?.get(label) ?? new LabelTrie<Value>();
      (node.children ??= new Map<string, LabelTrie<Value>>()).set(label, child);
      return child;
    }, this);
  }
}

/** In the order in which a table takes them: the head trie reads a name from its end. */
export function labelsFor(table: 'head' | 'tail', name: string): string[] {
  const labels = name.split('.');
  return table === 'head' ? labels.reverse() : labels;
}
