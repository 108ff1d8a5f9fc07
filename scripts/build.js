import { copyFile, readFile, rm, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Plugin } from '@oclif/core';
import { build } from 'esbuild';
import glob from 'fast-glob';

const root = fileURLToPath(new URL('..', import.meta.url));
const shared = { absWorkingDir: root, bundle: true, platform: 'node', target: 'node20' };

/** Getters, so that a run initialises only the command that it needs. */
async function commandTable() {
  const files = await glob('**/*.ts', { cwd: join(root, 'src/commands') });
  const getters = files.sort().map((file) => {
    const id = file.replace(/(\/index)?\.ts$/, '').replaceAll('/', ':');
    return `get '${id}'() { return require('./commands/${file}').default; }`;
  });
  return `export const commands = { ${getters.join(', ')} };`;
}

/** One CommonJS file, which starts fastest. What few runs need stays outside. */
async function buildCli() {
  await build({
    ...shared,
    stdin: {
      contents: `export { main } from './cli/main.ts'; ${await commandTable()}`,
      resolveDir: join(root, 'src'),
    },
    outfile: 'dist/cli/main.cjs',
    format: 'cjs',
    external: [
      '@yarnpkg/parsers',
      'csv-parse',
      'entities',
      'ora',
      'cli-table3',
      'fast-glob',
      'js-yaml',
      'jsonc-parser',
      'libsql',
      'openpgp',
      'smol-toml',
      'typescript',
    ],
    minifyWhitespace: true,
    define: { 'import.meta.url': 'bundleUrl', 'process.env.OCLIF_DISABLE_ENGINE_WARNING': '"1"' },
    banner: {
      js: `'use strict'; const bundleUrl = require('node:url').pathToFileURL(__filename).href;`,
    },
  });
}

/** Split, so that a daemon that loses the race to start leaves before it has loaded much. */
async function buildDaemon() {
  const workers = await glob('src/daemon/**/*.worker.ts', { cwd: root });
  await build({
    ...shared,
    entryPoints: ['src/daemon/main.ts', ...workers].map((file) => ({
      in: file,
      out: basename(file, '.ts'),
    })),
    outdir: 'dist/daemon',
    format: 'esm',
    splitting: true,
    external: ['libsql', 'openpgp'],
    banner: {
      js: `import { createRequire as requireFrom } from 'node:module'; const require = requireFrom(import.meta.url);`,
    },
  });
}

/** Split, so that the three entry points share one SemelError. */
async function buildLibrary() {
  await build({
    ...shared,
    entryPoints: ['index', 'metalink', 'nginx'].map((name) => `src/library/${name}.ts`),
    outdir: 'dist/library',
    format: 'esm',
    splitting: true,
    packages: 'external',
  });
}

/** For the browser. The libraries are bundled, so their licences go with them. */
async function buildDashboard() {
  await build({
    absWorkingDir: root,
    entryPoints: ['main.tsx', 'style.css', 'index.html', 'icon.svg'].map(
      (name) => `src/dashboard/${name}`,
    ),
    outdir: 'dist/dashboard',
    loader: { '.html': 'copy', '.svg': 'copy' },
    bundle: true,
    format: 'esm',
    minify: true,
  });
  for (const name of ['preact', 'uplot']) {
    const licence = join(
      dirname(createRequire(import.meta.url).resolve(`${name}/package.json`)),
      'LICENSE',
    );
    await copyFile(licence, join(root, `dist/dashboard/LICENSE.${name}`));
  }
}

/** Without a manifest oclif would load every command on every run. */
async function writeManifest() {
  const pjson = JSON.parse(await readFile(join(root, 'package.json'), 'utf8'));
  const plugin = new Plugin({
    root,
    pjson,
    isRoot: true,
    ignoreManifest: true,
    errorOnManifestCreate: true,
    respectNoCacheDefault: true,
  });
  await plugin.load();
  await writeFile(join(root, 'oclif.manifest.json'), JSON.stringify(plugin.manifest));
}

await rm(join(root, 'dist'), { recursive: true, force: true });
await Promise.all([buildCli(), buildDaemon(), buildLibrary(), buildDashboard()]);
await writeManifest();
