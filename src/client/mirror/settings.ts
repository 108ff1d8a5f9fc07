import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { isPackageIndex, partOf, withoutCompression } from '../../formats/repository/apt.js';
import { directoryOf } from '../../formats/repository/layout.js';
import { isParticular, SOURCE } from '../../formats/repository/listing.js';
import { unsafeUpdate } from '../../protocol/repository.js';
import { joinKeyrings, keyIdsOf, type Keyring } from '../../signatures/keyring.js';
import { isSigned, type Settings, type Suite, type Unfinished } from './suites.js';

/** The architecture in the name of an rpm, a deb or a pacman package. */
const ARCHITECTURE =
  /\.(\w+)\.rpm$|_[^_/]+_([a-z\d-]+)\.u?deb$|-\d[\d.]*-(\w+)\.pkg\.tar(?:\.\w+)?$/;

/** The given settings, with those of the suite's last run in place of any that are left out. */
export async function settingsFor(
  name: string,
  given: Settings,
  { suites, unfinished }: { suites: Suite[]; unfinished: Unfinished[] },
): Promise<Settings> {
  const suite = suites.find((one) => one.name === name);
  const finished = suite && (suite.settings ?? recoverSettings(suite, given));
  const last = unfinished.find((one) => one.name === name)?.settings ?? finished ?? given;
  if (given.keyring && finished?.keyring)
    await checkKeys(given.keyring, finished.keyring, suite?.signedBy);
  const either = (now: string[], before: string[]): string[] => (now.length > 0 ? now : before);
  return {
    choice: {
      architectures: either(given.choice.architectures, last.choice.architectures),
      components: either(given.choice.components, last.choice.components),
      sources: given.choice.sources || last.choice.sources,
      contents: given.choice.contents || last.choice.contents,
      ...((given.choice.newest || last.choice.newest) && { newest: true }),
      ...((given.choice.withDeps || last.choice.withDeps) && { withDeps: true }),
      ...((given.choice.allowMissing || last.choice.allowMissing) && { allowMissing: true }),
    },
    include: either(given.include, last.include),
    exclude: either(given.exclude, last.exclude),
    keyring: given.keyring ?? last.keyring ?? (suite ? finished?.keyring : keysOf(suites)),
  };
}

/** A hash of all that decides which files are chosen. */
export function hashOf({ choice, include, exclude, keyring }: Settings): string {
  const { architectures, components, sources, contents, newest, withDeps } = choice;
  const ordered = { architectures, components, sources, contents, newest, withDeps };
  const text = JSON.stringify([ordered, include, exclude, keyring !== undefined]);
  return createHash('sha256').update(text).digest('hex');
}

/** As they would be typed, but for the names of the keyrings. */
export function flagsOf({ choice, include, exclude, keyring }: Settings): string[] {
  return [
    ...choice.architectures.map((name) => `--arch ${name}`),
    ...choice.components.map((name) => `--component ${name}`),
    ...(choice.sources ? ['--sources'] : []),
    ...(choice.contents ? ['--contents'] : []),
    ...(choice.newest ? ['--newest'] : []),
    ...(choice.withDeps ? ['--with-deps'] : []),
    ...(choice.allowMissing ? ['--allow-missing'] : []),
    ...include.map((pattern) => `--include '${pattern}'`),
    ...exclude.map((pattern) => `--exclude '${pattern}'`),
    ...(keyring ? ['--keyring'] : []),
  ];
}

/** Those that only the suite's packages state. A record without them still has the packages' names. */
export function architecturesOf({ architectures, name, indexes, packages }: Suite): string[] {
  if (architectures) return architectures;
  if (partsOf(name, indexes).some(({ architecture }) => architecture)) return [];
  const named = new Set(packages.map((path) => ARCHITECTURE.exec(path)?.slice(1).join('')));
  return namesIn([...named]).filter((one) => isParticular(one) && !/^(no)?src$/.test(one));
}

/** A new suite shares the pool of the others, so it has to be signed if they are. */
function keysOf(suites: Suite[]): Keyring | undefined {
  const keyrings = suites.flatMap(({ settings }) => settings?.keyring ?? []);
  if (keyrings.length === 0) return undefined;
  const { openpgp, minisign } = joinKeyrings(keyrings);
  return { openpgp: [...new Set(openpgp)], minisign: [...new Set(minisign)] };
}

/** A distribution's keyring swaps old keys for new ones over the years, and that alone is no loss. */
async function checkKeys(given: Keyring, kept: Keyring, signedBy?: string): Promise<void> {
  if (isDeepStrictEqual(given, kept)) return;
  const [now, before] = [await keyIdsOf(given), await keyIdsOf(kept)];
  const lost = before.filter((id) => !now.includes(id));
  if (now.length >= before.length && !lost.some((id) => id === signedBy)) return;
  throw unsafeUpdate(
    `the keyring lacks ${lost.join(', ')}, which the tree was mirrored with`,
    'Name the old keyring beside the new one.',
  );
}

/**
 * Finds the settings of a record that has only their hash, by trying those that are given and those
 * that its files suggest. Patterns and keys leave no trace, except that there were keys.
 */
function recoverSettings(suite: Suite, given: Settings): Settings | undefined {
  const parts = partsOf(suite.name, suite.indexes);
  const inIndexes = namesIn(parts.map(({ architecture }) => architecture));
  const architectures = [...inIndexes.filter(isParticular), ...architecturesOf(suite)];
  const components = namesIn(parts.map(({ component }) => component));
  const choices = [
    [],
    given.choice.architectures,
    architectures,
    [...architectures, SOURCE].sort(),
  ].flatMap((architectures) =>
    [[], given.choice.components, components].flatMap((components) =>
      [false, true].flatMap((sources) =>
        [false, true].map((contents) => ({ architectures, components, sources, contents })),
      ),
    ),
  );
  const unknownKeys = { openpgp: [], minisign: [] };
  const found = choices
    .flatMap((choice) => [
      { ...given, choice },
      { choice, include: [], exclude: [] },
    ])
    .flatMap((one) => [undefined, unknownKeys].map((keyring) => ({ ...one, keyring })))
    .find((one) => hashOf(one) === suite.choice);
  if (found?.keyring && !given.keyring) {
    throw unsafeUpdate(
      'the tree was mirrored with --keyring, by a version of semel that kept no keys',
      'Give --keyring once more.',
    );
  }
  if (!found && !given.keyring && suite.choice !== '' && isSigned(suite)) {
    throw unsafeUpdate(
      'the tree was mirrored with other flags, by a version of semel that did not keep them',
      'Give its patterns and keyring once more.',
    );
  }
  return found && { ...found, keyring: undefined };
}

function partsOf(rootIndex: string, indexes: string[]): ReturnType<typeof partOf>[] {
  const start = directoryOf(rootIndex).length;
  return indexes
    .filter(isPackageIndex)
    .map((path) => partOf(withoutCompression(path.slice(start))));
}

function namesIn(names: (string | undefined)[]): string[] {
  return [...new Set(names.flatMap((name) => name ?? []))].sort();
}
