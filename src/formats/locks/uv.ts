import * as v from 'valibot';
import { optionalText, shaped, type LockEntry, type LockFormat } from './lock-format.js';
import { neededFiles } from './needed.js';
import { PythonTarget } from './python-target.js';
import { parseToml } from './syntax.js';

const file = v.object({ url: optionalText, hash: optionalText, size: v.optional(v.number()) });
const dependencies = v.array(v.object({ name: v.string(), marker: optionalText }));
const groups = v.optional(v.record(v.string(), dependencies), {});
const lock = v.object({
  version: v.number(),
  'requires-python': optionalText,
  package: v.optional(
    v.array(
      v.object({
        name: v.string(),
        source: v.optional(v.record(v.string(), v.string()), {}),
        'resolution-markers': v.optional(v.array(v.string())),
        dependencies: v.optional(dependencies, []),
        'optional-dependencies': groups,
        'dev-dependencies': groups,
        sdist: v.optional(file),
        wheels: v.optional(v.array(file), []),
      }),
    ),
    [],
  ),
});

export const uvLock: LockFormat = {
  fileName: /^uv\.lock$/,
  async read(text, platform) {
    const document = shaped(lock, await parseToml(text));
    const target = platform && new PythonTarget(platform, document['requires-python']);
    const holds = (marker?: string): boolean => target?.satisfies(marker) ?? true;
    return neededFiles(
      document.package.map((entry) => {
        const { name, source } = entry;
        // A package that was asked for by its URL has that as its source.
        const filesOf = ({ url = source.url, ...rest }: v.InferOutput<typeof file>): LockEntry[] =>
          url === undefined ? [] : [{ name, url, ...rest }];
        const wheels = entry.wheels.flatMap(filesOf);
        const sources = entry.sdist ? filesOf(entry.sdist) : [];
        return {
          name,
          files: () => target?.choose(wheels, sources) ?? [...wheels, ...sources],
          isRequired: 'editable' in source || 'virtual' in source,
          fits: entry['resolution-markers']?.some(holds) ?? true,
          dependencies: [
            entry.dependencies,
            ...Object.values(entry['optional-dependencies']),
            ...Object.values(entry['dev-dependencies']),
          ]
            .flat()
            .map((one) => ({ name: one.name, applies: holds(one.marker) })),
        };
      }),
    );
  },
};
