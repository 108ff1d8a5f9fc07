/** nginx's precedence, by trying every pattern. The patterns are lower-case and free of conflicts. */
export function naiveMatch(patterns: readonly string[], host: string): string | undefined {
  let head: string | undefined;
  let tail: string | undefined;
  const suffixOf = (pattern: string) => (pattern.startsWith('*') ? pattern.slice(1) : pattern);
  for (const pattern of patterns) {
    if (pattern === host) return pattern;
    if (pattern.startsWith('*.') || pattern.startsWith('.')) {
      const fits = host.endsWith(suffixOf(pattern)) || pattern === `.${host}`;
      if (fits && suffixOf(pattern).length > suffixOf(head ?? '').length) head = pattern;
    } else if (pattern.endsWith('.*') && host.startsWith(pattern.slice(0, -1))) {
      if (pattern.length > (tail ?? '').length) tail = pattern;
    }
  }
  return (
    head ??
    tail ??
    patterns.find((pattern) => pattern.startsWith('~') && new RegExp(pattern.slice(1)).test(host))
  );
}
