import { SemelError } from '../../../errors.js';
import { printable, quoted } from '../../../formats/printable.js';
import type { Index } from '../../../formats/repository/format.js';
import { FOR_ALL, isParticular, SOURCE } from '../../../formats/repository/listing.js';
import type { Choice } from '../../../protocol/repository.js';

/** Diffs are never chosen: a client that finds none takes the whole index. */
export function chosenIndexes(indexes: readonly Index[], choice: Choice, origin: string): Index[] {
  checkNames(indexes, choice, origin);
  const { components, contents } = choice;
  return indexes.filter(
    ({ extra, component, architecture }) =>
      (extra === undefined || (extra === 'contents' && contents)) &&
      isChosenArchitecture(architecture, choice) &&
      (component === undefined ||
        components.length === 0 ||
        components.some((name) => isSameComponent(name, component))),
  );
}

export function isChosenArchitecture(architecture: string | undefined, choice: Choice): boolean {
  if (architecture === undefined) return true;
  const { architectures, sources } = choice;
  if (architectures.includes(architecture)) return true;
  if (architecture === SOURCE) return sources;
  if (architectures.length === 0) return true;
  return FOR_ALL.includes(architecture) && architectures.some((name) => name !== SOURCE);
}

/** Debian's security archive calls `main` "updates/main". */
function isSameComponent(name: string, component: string): boolean {
  return name === component || name.endsWith(`/${component}`) || component.endsWith(`/${name}`);
}

/** A mistyped name must not pass for a repository that has become empty. */
function checkNames(indexes: readonly Index[], choice: Choice, origin: string): void {
  const ofPackages = indexes.filter(({ readable }) => readable.length > 0);
  const components = new Set(ofPackages.flatMap(({ component }) => component ?? []));
  for (const name of choice.components) {
    if ([...components].some((component) => isSameComponent(name, component))) continue;
    throw noSuch('component', name, components, origin);
  }
  const architectures = new Set(ofPackages.flatMap(({ architecture }) => architecture ?? []));
  // Otherwise only the packages tell, or they are all for every architecture.
  if (![...architectures].some(isParticular)) return;
  for (const name of choice.architectures) {
    if (architectures.has(name) || FOR_ALL.includes(name)) continue;
    throw noSuch('architecture', name, architectures, origin);
  }
}

export function noSuch(what: string, name: string, known: Set<string>, origin: string): SemelError {
  const hint = known.size > 0 ? `It has ${printable([...known].join(', '))}.` : 'It has none.';
  return new SemelError('no-match', `${origin} has no ${what} ${quoted(name)}`, { hint });
}
