import { Flags, type Interfaces } from '@oclif/core';
import { SemelError } from '../../errors.js';
import type { RepositoryRequest } from '../../protocol/repository.js';

export const repeatable = Flags.custom({
  multiple: true,
  multipleNonGreedy: true,
  parse: (value, _, { name }) => {
    if (/[^\s,]/.test(value)) return Promise.resolve(value);
    throw new SemelError('usage', `--${name} is empty`, { hint: 'Is a shell variable unset?' });
  },
});

/** What is taken of a repository, by `prefetch --repo` and `mirror` alike. */
export const repositoryFlags = {
  arch: repeatable({
    helpValue: 'NAME',
    summary: 'Get only this architecture, and the packages that suit all.',
  }),
  component: repeatable({ helpValue: 'NAME', summary: 'Get only this component of an apt suite.' }),
  sources: Flags.boolean({ summary: 'Get source packages too.' }),
  contents: Flags.boolean({ summary: "Get apt's Contents or pacman's NAME.files too." }),
  newest: Flags.boolean({ summary: 'Get only the newest version of each package.' }),
  'with-deps': Flags.boolean({ summary: 'Get what the chosen packages need and recommend too.' }),
  'allow-missing': Flags.boolean({
    summary: 'Go on without packages and optional indexes that upstream has lost or damaged.',
  }),
  'allow-stale': Flags.boolean({
    summary: "Take a root index that has expired, or is older than the tree's.",
  }),
};

export function readRepositoryFlags(
  flags: Partial<Interfaces.InferredFlags<typeof repositoryFlags>>,
): Pick<RepositoryRequest, 'choice' | 'allowStale'> {
  const { arch, component, sources = false, contents = false } = flags;
  return {
    choice: {
      architectures: namesIn(arch),
      components: namesIn(component),
      sources,
      contents,
      ...(flags.newest && { newest: true }),
      ...(flags['with-deps'] && { withDeps: true }),
      ...(flags['allow-missing'] && { allowMissing: true }),
    },
    allowStale: flags['allow-stale'],
  };
}

/** debmirror's users write `amd64,arm64`. */
function namesIn(values: string[] = []): string[] {
  return [...new Set(values.flatMap((value) => value.match(/[^\s,]+/g) ?? []))].sort();
}
