import type { LockEntry, Platform } from './lock-format.js';

const SYSTEMS: Record<string, string | undefined> = {
  linux: 'Linux',
  darwin: 'Darwin',
  freebsd: 'FreeBSD',
};
const MACHINES: Record<string, string | undefined> = {
  x64: 'x86_64',
  arm64: 'aarch64',
  ia32: 'i686',
  arm: 'armv7l',
  ppc64: 'ppc64le',
};
/** PEP 600 */
const OLD_MANYLINUX: Record<string, string | undefined> = {
  '1': '2_5',
  '2010': '2_12',
  '2014': '2_17',
};
const TOKEN = /'[^']*'|"[^"]*"|[<>=!~]+|not\s+in\b|[\w.]+|\S/g;
const WHEEL_TAGS = /-([^-/]+)-([^-/]+)-([^-/]+)\.whl$/;

/** The CPython that a lock file would be installed into. Whatever is not known of it counts as fitting. */
export class PythonTarget {
  readonly #platform: Platform;
  readonly #requirement: string;
  readonly #machine: string;

  constructor(platform: Platform, requiresPython = '') {
    const { os, cpu } = platform;
    this.#platform = platform;
    this.#requirement = requiresPython;
    this.#machine = os === 'darwin' && cpu === 'arm64' ? cpu : (MACHINES[cpu] ?? cpu);
  }

  /** A marker of PEP 508. */
  satisfies(marker = ''): boolean {
    const tokens = (marker.match(TOKEN) ?? []).reverse();
    const take = (word: string): boolean => tokens.at(-1) === word && Boolean(tokens.pop());
    const joined = (word: string, part: () => boolean): boolean[] => {
      const values = [part()];
      while (take(word)) values.push(part());
      return values;
    };
    const any = (): boolean => joined('or', () => joined('and', term).every(Boolean)).some(Boolean);
    const term = (): boolean => {
      if (!take('(')) return this.#compare(tokens.splice(-3).reverse());
      const value = any();
      take(')');
      return value;
    };
    return any();
  }

  /** The wheels that an installer would choose from, or else what it would build. */
  choose(wheels: LockEntry[], sources: LockEntry[]): LockEntry[] {
    const tagged = wheels.map((wheel) => {
      const [, pythons = 'py3', abi = 'none', platforms = 'any'] =
        WHEEL_TAGS.exec(wheel.url?.replace(/[?#].*/, '') ?? '') ?? [];
      return { wheel, pythons: pythons.split('.'), abi, platforms: platforms.split('.') };
    });
    const ofPlatform = tagged.filter(({ platforms }) => platforms.some((tag) => this.#runs(tag)));
    const usable = ofPlatform.filter(({ pythons, abi }) =>
      pythons.some((tag) => this.#loads(tag, abi)),
    );
    const native = usable.filter(({ platforms }) => !platforms.includes('any'));
    const best = native.length > 0 && this.#version ? native : usable;
    // With nothing to build from, only another Python can install it.
    const chosen = best.length > 0 || sources.length > 0 ? best : ofPlatform;
    return chosen.length > 0 ? chosen.map(({ wheel }) => wheel) : sources;
  }

  /** Unknown if the lock file asks for another Python than this machine's. */
  get #version(): string | undefined {
    const version = this.#platform.python();
    const clauses = Array.from(this.#requirement.matchAll(/([<>=!~]+)\s*([\d.*]+)/g));
    const isAllowed =
      version && clauses.every(([, operator = '', bound = '']) => meets(version, operator, bound));
    return isAllowed ? version : undefined;
  }

  #compare([left = '', operator = '', right = '']: string[]): boolean {
    const [one, other] = [this.#valueOf(left), this.#valueOf(right)];
    if (one === undefined || other === undefined) return true;
    if (operator.endsWith('in')) return other.includes(one) === (operator === 'in');
    if (/^\d/.test(one) && /^\d/.test(other)) return meets(one, operator, other);
    return operator === '!=' ? one !== other : operator !== '==' || one === other;
  }

  #valueOf(token: string): string | undefined {
    const { os } = this.#platform;
    if (/^['"]/.test(token)) return token.slice(1, -1);
    if (token === 'python_version') return this.#version?.split('.', 2).join('.');
    if (token === 'python_full_version') return /^\d+\.\d+\.\d+/.exec(this.#version ?? '')?.[0];
    return new Map([
      ['sys_platform', os],
      ['os_name', 'posix'],
      ['platform_system', SYSTEMS[os]],
      ['platform_machine', this.#machine],
      ['implementation_name', 'cpython'],
      ['platform_python_implementation', 'CPython'],
    ]).get(token);
  }

  #runs(tag: string): boolean {
    const { os, glibc } = this.#platform;
    if (tag === 'any') return true;
    const isOfMachine = tag.endsWith(`_${this.#machine}`);
    if (os === 'darwin')
      return tag.startsWith('macosx_') && (isOfMachine || tag.endsWith('_universal2'));
    if (!isOfMachine || tag.startsWith(`${os}_`)) return isOfMachine;
    if (!glibc) return os === 'linux' && tag.startsWith('musllinux_');
    const [, old = '', stated] = /^manylinux(?:(\d+)|_(\d+_\d+))_/.exec(tag) ?? [];
    const oldest = stated ?? OLD_MANYLINUX[old];
    return oldest !== undefined && meets(glibc, '>=', oldest.replace('_', '.'));
  }

  #loads(tag: string, abi: string): boolean {
    const [, kind, minor] = /^(py|cp)3(\d*)$/.exec(tag) ?? [];
    // A `t` is for the build without a global lock.
    if (!kind || abi.endsWith('t')) return false;
    const version = minor && this.#version;
    if (!version) return true;
    return kind === 'py' || abi === 'abi3'
      ? meets(version, '>=', `3.${minor}`)
      : meets(version, '==', `3.${minor}.*`);
  }
}

/** PEP 440, for versions that are only numbers. */
function meets(version: string, operator: string, bound: string): boolean {
  const [own, wanted] = [version.split('.'), bound.replace(/\.\*$/, '').split('.')];
  const orderOf = (length: number): number =>
    Array.from({ length }, (_, at) => parseInt(own[at] ?? '0') - parseInt(wanted[at] ?? '0')).find(
      Boolean,
    ) ?? 0;
  const order = orderOf(bound.endsWith('*') ? wanted.length : Math.max(own.length, wanted.length));
  if (operator === '~=') return order >= 0 && orderOf(wanted.length - 1) === 0;
  if (operator === '!=') return order !== 0;
  return operator.includes(order < 0 ? '<' : order > 0 ? '>' : '=');
}
