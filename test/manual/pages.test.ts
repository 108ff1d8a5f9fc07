import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join, posix } from 'node:path';
import type { Interfaces } from '@oclif/core';
import { parseSettings } from '../../src/daemon/config/load.js';
import { PACKAGE_ROOT } from '../../src/protocol/build.js';
import { anchorsOf, blocksOf, linksOf, PAGES, readPage, sectionsOf, typedIn } from './markdown.js';

/** The lines of one kind in the snapshot of the public interface, which a test of its own keeps true. */
function surface(kind: string): string[] {
  const lines = readPage('test/compatibility/surface.txt').matchAll(
    new RegExp(`^${kind} (.*)`, 'gm'),
  );
  return Array.from(lines, ([, rest]) => rest);
}

function leadsSomewhere(page: string, link: string): boolean {
  const [file, anchor] = link.split('#');
  const target = file ? posix.join(posix.dirname(page), file) : page;
  const isInPackage = /^((README|CHANGELOG)\.md$|LICENSE$|docs\/)/.test(target);
  if (!isInPackage || !existsSync(join(PACKAGE_ROOT, target))) return false;
  return anchor === undefined || anchorsOf(readPage(target)).includes(anchor);
}

/** The words after `semel` in each call on a shell line. A `$( )` holds a line of its own. */
function callsIn(line: string): string[][] {
  const inner = /\$\(([^()]*)\)/.exec(line);
  if (inner) return [...callsIn(inner[1]), ...callsIn(line.replace(inner[0], 'OUTPUT'))];
  const call = /^semel ([a-z].*?)(?= -- | [|#&]|$)/.exec(line);
  return call ? [call[1].split(/ +/)] : [];
}

/** The flags in `semel WORDS…` that its command lacks, or all the words if they name no command. */
function unknownIn(words: string[], { commands }: Interfaces.Manifest): string[] {
  const command = commands[words.slice(0, 2).join(':')] ?? commands[words[0]];
  if (!command) return [words.join(' ')];
  const known = Object.values(command.flags).flatMap(({ name, char, aliases = [] }) => [
    name,
    `no-${name}`,
    char,
    ...aliases,
  ]);
  return words.filter(
    (word) => /^--?[a-z]/i.test(word) && !known.includes(word.replace(/^-+|=.*/g, '')),
  );
}

describe('the manual', () => {
  for (const page of PAGES) {
    it(`${page} links only to pages and headings that the package has`, () => {
      const links = linksOf(readPage(page)).filter((link) => !/^https?:/.test(link));
      assert.deepEqual(
        links.filter((link) => !leadsSomewhere(page, link)),
        [],
      );
    });
  }

  it('has every page in the README', () => {
    const linked = ['README.md', ...linksOf(readPage('README.md'))];
    assert.deepEqual(
      PAGES.filter((page) => !linked.includes(page)),
      [],
    );
  });

  it('shows only commands, flags and configurations that semel takes', () => {
    const manifest: Interfaces.Manifest = JSON.parse(readPage('oclif.manifest.json'));
    for (const page of PAGES) {
      for (const block of blocksOf(readPage(page))) {
        if (block.language === 'toml') parseSettings(block.text, {}, page);
        const calls = typedIn(block).flatMap(callsIn);
        const unknown = calls.flatMap((words) => unknownIn(words, manifest));
        assert.deepEqual(unknown, [], page);
      }
    }
  });

  it('explains each error code under its exit code', () => {
    const explained = sectionsOf(readPage('docs/troubleshooting.md')).flatMap((section) => {
      const exit = /^Exit (\d+)/.exec(section)?.[1];
      const codes = exit ? [...section.matchAll(/^- `([a-z-]+)`: /gm)] : [];
      return codes.map(([, code]) => `${code} exits ${exit}`);
    });
    assert.deepEqual(new Set(explained), new Set(surface('error')));
  });

  it('explains each key of config.toml', () => {
    const tables = readPage('docs/configuration.md').matchAll(
      /^\| `\[+(\w+)\]+`.*\n((?:\|.*\n)+)/gm,
    );
    const explained = [...tables].flatMap(([, table, rows]) =>
      Array.from(rows.matchAll(/^\| `(\w+)`/gm), ([, key]) => `${table}.${key}`),
    );
    const keys = surface('config').flatMap(
      (line) => /^\w+\.\w+/.exec(line.replace('[]', '')) ?? [],
    );
    assert.deepEqual(new Set(explained), new Set(keys));
  });

  it('names each route of the control API', () => {
    const named: string[] = readPage('docs/store.md').match(/\/[\w/-]+(?=`)/g) ?? [];
    assert.deepEqual(
      surface('route').filter((route) => !named.includes(route.split(' ')[1])),
      [],
    );
  });
});
