/** `--newest` and `--with-deps`. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import type {
  Capability,
  Dependency,
  Relations,
} from '../../../formats/repository/dependencies.js';
import type { RepositoryFormat } from '../../../formats/repository/format.js';
import { isParticular, SOURCE } from '../../../formats/repository/listing.js';

const PACKAGES_PER_TURN = 1000;

/** One entry of a package index. */
export interface Candidate extends Relations {
  path: string;
  /** Of its digest. */
  hex: string;
  architecture: string;
  /** Tells its index from the others. A client may use any of them alone, so each has its own newest version. */
  index: number;
  /** The flags and patterns ask for it. */
  isWanted: boolean;
  isExcluded: boolean;
}

export interface Selection {
  chosen: Set<Candidate>;
  /** The names that chosen packages depend on, and that no index offers. */
  unmet: string[];
}

/** Gives each of these files that some package has, with the `hex` of that package. */
export type FindFiles = (files: Set<string>) => AsyncIterable<{ file: string; hex: string }>;

/** Of each package, all the entries of its newest version. */
export function newestOf(candidates: Iterable<Candidate>, format: RepositoryFormat): Candidate[] {
  const newest = new Map<string, Candidate[]>();
  for (const candidate of candidates) {
    const key = keyOf(candidate, format);
    const best = newest.get(key);
    const order = best?.[0] ? format.compareVersions(candidate.version, best[0].version) : 1;
    if (order > 0) newest.set(key, [candidate]);
    else if (order === 0) best?.push(candidate);
  }
  return [...newest.values()].flat();
}

/** Those of which a newer version is chosen. */
export function supersededBy(
  chosen: Candidate[],
  candidates: Candidate[],
  format: RepositoryFormat,
): Candidate[] {
  const newest = new Map(newestOf(chosen, format).map((one) => [keyOf(one, format), one.version]));
  return candidates.filter(
    (one) => format.compareVersions(one.version, newest.get(keyOf(one, format)) ?? one.version) < 0,
  );
}

/** What the versions of one package have in common. */
function keyOf(
  { index, name, architecture, version }: Candidate,
  format: RepositoryFormat,
): string {
  // dnf sees only the enabled stream of a module, and the package index does not say which that is.
  const stream = format.name === 'rpm' && /\.module[+_]/.test(version) ? version : '';
  return `${index} ${name} ${architecture} ${stream}`;
}

/**
 * Adds what a client may ask for when it installs the wanted packages. The indexes are not rewritten,
 * so the client chooses among all that they list. Where its choice is not certain, all are taken.
 */
export async function withDependencies(
  wanted: Candidate[],
  all: Candidate[],
  machines: string[],
  { format, findFiles }: { format: RepositoryFormat; findFiles: FindFiles },
): Promise<Selection> {
  const providers = new Providers(format);
  const binaries = all.filter(({ architecture }) => architecture !== SOURCE);
  for (const [count, candidate] of binaries.entries()) {
    providers.add(candidate);
    if (count % PACKAGES_PER_TURN === 0) await nextTurn();
  }
  const chosen = new Set(wanted);
  const unmet = new Set<string>();
  const supplementing = newestOf(
    binaries.filter(({ supplements, isExcluded }) => supplements && !isExcluded),
    format,
  );
  let hasReadFileLists = false;

  for (const machine of machines) {
    // A set that is being iterated also gives what is added meanwhile.
    const installed = new Set(
      wanted.filter(({ architecture }) => architecture !== SOURCE && runsOn(architecture, machine)),
    );
    const seen = new Set<string>();
    const unfinished = new Set(installed);
    const install = (candidate: Candidate): void => {
      if (!installed.has(candidate)) unfinished.add(candidate);
      installed.add(candidate);
    };
    while (unfinished.size > 0) {
      let count = 0;
      for (const dependent of unfinished) {
        const { architecture, depends, recommends = '' } = dependent;
        const needed = format.parseDependencies(depends);
        if (!hasReadFileLists && needed.some((one) => providers.lacksFileOf(one))) {
          hasReadFileLists = true;
          await providers.addFiles(binaries, findFiles);
        }
        const all = [...needed, ...format.parseDependencies(recommends)];
        for (const [position, dependency] of all.entries()) {
          const isNeeded = position < needed.length;
          const key = `${architecture} ${isUdeb(dependent)} ${isNeeded} ${textOf(dependency)}`;
          if (seen.has(key)) continue;
          seen.add(key);
          const found = providers.meeting(dependency, dependent, machine);
          for (const candidate of newestOf(found, format)) install(candidate);
          if (found.length === 0 && isNeeded && 'name' in dependency) unmet.add(dependency.name);
        }
        if (++count % PACKAGES_PER_TURN === 0) await nextTurn();
      }
      unfinished.clear();
      for (const candidate of supplementing) {
        if (installed.has(candidate) || !runsOn(candidate.architecture, machine)) continue;
        const conditions = format.parseDependencies(candidate.supplements ?? '');
        if (conditions.some((one) => providers.isMetBy(one, installed))) install(candidate);
      }
    }
    for (const candidate of installed) chosen.add(candidate);
  }
  return { chosen, unmet: [...unmet].sort() };
}

/** Which packages meet a dependency. */
class Providers {
  readonly #format: RepositoryFormat;
  readonly #byName = new Map<string, { candidate: Candidate; version?: string }[]>();

  constructor(format: RepositoryFormat) {
    this.#format = format;
  }

  add(candidate: Candidate): void {
    this.#offer(candidate.name, candidate, candidate.version);
    for (const provided of this.#format.parseDependencies(candidate.provides)) {
      if (!('name' in provided)) continue;
      this.#offer(
        provided.name,
        candidate,
        provided.operator === '=' ? provided.version : undefined,
      );
    }
  }

  /** rpm's package index names only the files under `/etc` and in `bin` directories. */
  lacksFileOf(dependency: Dependency): boolean {
    return namesIn(dependency).some((name) => name.startsWith('/') && !this.#byName.has(name));
  }

  /** The lists of files are long, so they are read once, for all that any package may need. */
  async addFiles(candidates: Candidate[], findFiles: FindFiles): Promise<void> {
    const files = candidates
      .filter(({ depends }) => /(^|[\s(])\//.test(depends))
      .flatMap(({ depends }) => this.#format.parseDependencies(depends).flatMap(namesIn))
      .filter((name) => this.lacksFileOf({ name }));
    const byHex = new Map(candidates.map((candidate) => [candidate.hex, candidate]));
    for await (const { file, hex } of findFiles(new Set(files))) {
      const candidate = byHex.get(hex);
      if (candidate) this.#offer(file, candidate, undefined);
    }
  }

  /** In every version that will do. */
  meeting(dependency: Dependency, dependent: Candidate, machine: string): Candidate[] {
    if ('name' in dependency) return this.#usable(dependency, dependent, machine);
    const each = dependency.operands.map((one) => this.meeting(one, dependent, machine));
    const [first = [], ...others] = each;
    switch (dependency.kind) {
      case 'first':
        return each.find(({ length }) => length > 0) ?? [];
      case 'and':
      case 'or':
        return each.flat();
      // The condition is about what the client has installed, so either branch may be taken.
      case 'if':
      case 'unless':
        return [...first, ...(each[2] ?? [])];
      case 'with':
        return first.filter((one) => others.every((other) => other.includes(one)));
      case 'without':
        return first.filter((one) => !others.some((other) => other.includes(one)));
    }
  }

  isMetBy(dependency: Dependency, installed: Set<Candidate>): boolean {
    if ('name' in dependency) return this.#matching(dependency).some((one) => installed.has(one));
    const each = dependency.operands.map((one) => this.isMetBy(one, installed));
    if (dependency.kind === 'and' || dependency.kind === 'with') return each.every(Boolean);
    return dependency.kind === 'or' ? each.some(Boolean) : each[0] === true || each[2] === true;
  }

  #usable(capability: Capability, dependent: Candidate, machine: string): Candidate[] {
    const { name, architecture: qualifier } = capability;
    const isAny = qualifier === 'any' || qualifier === 'native';
    const own = isParticular(dependent.architecture) ? dependent.architecture : machine;
    const target = isAny ? machine : (qualifier ?? own);
    const all = this.#matching(capability).filter(
      (one) => !one.isExcluded && isUdeb(one) === isUdeb(dependent),
    );
    const fitting = all.filter(
      ({ architecture, isForeign }) =>
        runsOn(architecture, target) || (isForeign && architecture === machine),
    );
    const usable = fitting.length > 0 ? fitting : all.filter((one) => one.isForeign || isAny);
    // apt and pacman take the package of that name before any that provides it. dnf may not.
    const named = this.#format.name === 'rpm' ? [] : usable.filter((one) => one.name === name);
    return named.length > 0 ? named : usable;
  }

  #matching({ name, operator, version: asked }: Capability): Candidate[] {
    const offers = (this.#byName.get(name) ?? []).filter(({ version }) => {
      if (operator === undefined || asked === undefined) return true;
      // Only in rpm does a capability without a version meet a dependency that has one.
      if (version === undefined) return this.#format.name === 'rpm';
      const order = this.#format.compareVersions(version, asked);
      return operator.includes(order < 0 ? '<' : order > 0 ? '>' : '=');
    });
    return offers.map(({ candidate }) => candidate);
  }

  #offer(name: string, candidate: Candidate, version: string | undefined): void {
    const offers = this.#byName.get(name);
    if (offers) offers.push({ candidate, version });
    else this.#byName.set(name, [{ candidate, version }]);
  }
}

function runsOn(architecture: string, machine: string): boolean {
  return architecture === machine || !isParticular(architecture);
}

/** The packages of Debian's installer depend only on each other. */
function isUdeb({ path }: Candidate): boolean {
  return path.endsWith('.udeb');
}

function namesIn(dependency: Dependency): string[] {
  return 'name' in dependency ? [dependency.name] : dependency.operands.flatMap(namesIn);
}

function textOf(dependency: Dependency): string {
  if (!('name' in dependency))
    return `(${dependency.kind} ${dependency.operands.map(textOf).join()})`;
  const { name, architecture = '', operator = '', version = '' } = dependency;
  return `${name} ${architecture} ${operator}${version}`;
}
