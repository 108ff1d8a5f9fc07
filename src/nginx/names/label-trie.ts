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
