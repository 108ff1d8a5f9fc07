import { createReadStream } from 'node:fs';
import { join } from 'node:path';
import {
  formsOfPackages,
  isPackageIndex,
  withoutCompression,
} from '../../../formats/repository/apt.js';
import type { Index, RootIndex } from '../../../formats/repository/format.js';
import { formatOf } from '../../../formats/repository/formats.js';
import { baseOf, roleOf, signedSet } from '../../../formats/repository/layout.js';
import { parseRootIndex } from '../../../formats/repository/root-index.js';

/** The names that a root index may go by, this one included. */
export function namesOfRootIndex(path: string): string[] {
  if (isPackageIndex(path)) return formsOfPackages(path);
  return signedSet(`/${path}`)
    .filter((member) => roleOf(member) === 'root-index')
    .map((member) => member.slice(1));
}

/** The root index that the tree has at this path now, whoever wrote it. */
export async function rootIndexInTree(tree: string, path: string): Promise<RootIndex | undefined> {
  for (const member of namesOfRootIndex(path)) {
    const input = createReadStream(join(tree, member));
    const index = await parseRootIndex(input, `/${member}`).catch(() => undefined);
    if (index) return index;
  }
  return undefined;
}

/** Whether the tree's own version of a package index lists anything. `path` is that of the root index. */
export async function listsPackagesIn(tree: string, path: string, index: Index): Promise<boolean> {
  const format = formatOf(`/${path}`);
  // The one package index of an rpm repository changes its name with its content.
  const stemOf = ({ forms }: Index): string =>
    format.name === 'apt' ? withoutCompression(forms[0]?.path ?? '') : '';
  const { indexes = [] } = (await rootIndexInTree(tree, path)) ?? {};
  const same = indexes.filter((one) => stemOf(one) === stemOf(index));
  for (const form of same.flatMap(({ readable }) => readable)) {
    const place = join(tree, baseOf(`/${path}`), form.path);
    const packages = format.parsePackages(createReadStream(place), place);
    // The tree has only some of the forms.
    const first = await packages.next().catch(() => undefined);
    await packages.return(undefined);
    if (first) return !first.done;
  }
  return false;
}
