/** A pattern, a host that it matches and one that it does not. The interop test asks nginx too. */
export const PCRE_CASES = [
  ['~^(?P<sub>\\w+)\\.one$', 'www.one', 'a.b.one'],
  ["~^(?'sub'\\w+)\\.(?P=sub)\\.two$", 'a.a.two', 'a.b.two'],
  ['~(?i)^\\x41\\.three$', 'a.three', 'b.three'],
  ['~^(?i:WWW)\\.four$', 'www.four', 'ww.four'],
  ['~\\Aa\\.five\\z', 'a.five', 'aa.fivez'],
  ['~^a++b?+[ab]\\.six$', 'aabb.six', 'aab.six'],
  ['~^(?:ab){1,2}+(ab|c)\\.seven$', 'ababc.seven', 'abab.seven'],
  ['~^(?>a|ab)c\\.eight$', 'ac.eight', 'abc.eight'],
  ['~^[[:alpha:]][[:digit:]_-]+\\.nine$', 'a1-2.nine', '11.nine'],
  ['~^[^][:digit:]]+\\.ten$', 'ab.ten', 'a1.ten'],
  ['~^\\Qa.b\\E+(?#comment)\\.eleven$', 'a.bb.eleven', 'axb.eleven'],
  ['~^x*+(a|b)\\1\\.twelve$', 'xaa.twelve', 'xab.twelve'],
  ['~^(?!www)\\w+(?<!x)\\.thirteen$', 'a.thirteen', 'ax.thirteen'],
] as const;
