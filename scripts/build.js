import { mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { setFlagsFromString } from 'node:v8';
import { Script } from 'node:vm';
import { Plugin } from '@oclif/core';
import { build } from 'esbuild';
import glob from 'fast-glob';

const loadCli = createRequire(import.meta.url)('../bin/load.js');
const root = fileURLToPath(new URL('..', import.meta.url));
const cliBundle = join(root, 'dist/cli/main.cjs');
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

/** One script, whose value is the function that bin/load.js calls. What few runs need stays outside. */
async function buildCli() {
  const { outputFiles } = await build({
    ...shared,
    stdin: {
      contents: `export { main } from './cli/main.ts'; ${await commandTable()}`,
      resolveDir: join(root, 'src'),
    },
    write: false,
    format: 'cjs',
    external: ['ora', 'cli-table3', 'fast-glob', 'typescript'],
    minifyWhitespace: true,
    define: { 'import.meta.url': 'bundleUrl', 'process.env.OCLIF_DISABLE_ENGINE_WARNING': '"1"' },
  });
  const code = outputFiles[0].text
    // Code that comes out of V8's cache cannot use `import()` itself.
    .replace(/\bimport\(/g, 'importModule(')
    // oclif sorts its commands by locale on every run, and setting up ICU for that is slow.
    .replace('a.id.localeCompare(b.id)', '(a.id < b.id ? -1 : 1)');
  const source = [
    `(function (module, require, __filename, __dirname, importModule) { 'use strict';`,
    `const bundleUrl = require('node:url').pathToFileURL(__filename).href;`,
    code,
    '})',
  ].join('\n');
  await mkdir(dirname(cliBundle), { recursive: true });
  await writeFile(cliBundle, source);
  await writeFile(`${cliBundle}.cache`, codeCache(source));
}

/** V8 compiles a function when it is first called, and would leave the rest out of the cache. */
function codeCache(source) {
  setFlagsFromString('--no-lazy');
  const script = new Script(source, { filename: cliBundle });
  setFlagsFromString('--lazy');
  return script.createCachedData();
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
    external: ['libsql'],
    banner: {
      js: `import { createRequire as requireFrom } from 'node:module'; const require = requireFrom(import.meta.url);`,
    },
  });
}

/** Without a manifest oclif would load every command on every run. */
async function writeManifest() {
  loadCli();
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
await Promise.all([buildCli(), buildDaemon()]);
await writeManifest();
