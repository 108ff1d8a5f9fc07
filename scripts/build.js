import { execFile } from 'node:child_process';
import { copyFile, mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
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

/** One file for bin/load.js, and an entry point beside it. */
async function buildProgram(directory, options) {
  const file = join(root, directory, 'bundle.js');
  const { outputFiles } = await build({
    ...shared,
    ...options,
    write: false,
    minifyWhitespace: true,
    lineLimit: 500,
    format: 'cjs',
    define: { ...options.define, 'import.meta.url': 'bundleUrl' },
  });
  const head = `(function (module, require, __filename, __dirname, importModule) { 'use strict'; const bundleUrl = require('node:url').pathToFileURL(__filename).href;`;
  const body = outputFiles[0].text
    .replace(/(?<=await )import\(|(?<![\w$.])import\((?=")/g, 'importModule(')
    // ASCII is read and held at half the cost.
    .replace(/[^\0-\x7f]/g, (one) => `\\u${one.charCodeAt(0).toString(16).padStart(4, '0')}`);
  await mkdir(dirname(file), { recursive: true });
  await writeFile(file, `${head}${body}})`);
  await writeFile(
    join(root, directory, 'main.cjs'),
    `module.exports = require('../../bin/load.js').load(\`\${__dirname}/bundle.js\`).exported;\n`,
  );
}

async function saveBytecode(directory, nodeFlags = []) {
  const paths = ['scripts/bytecode.cjs', `${directory}/bundle.js`].map((path) => join(root, path));
  await promisify(execFile)(process.execPath, [...nodeFlags, ...paths], {
    env: { TMPDIR: process.env.TMPDIR },
  });
}

/** What few runs need stays outside. */
async function buildCli() {
  await buildProgram('dist/cli', {
    stdin: {
      contents: `export { main } from './cli/main.ts'; ${await commandTable()}`,
      resolveDir: join(root, 'src'),
    },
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
    define: { 'process.env.OCLIF_DISABLE_ENGINE_WARNING': '"1"' },
  });
}

/** got imports this for an option that is never set, and loading it parses every root certificate. */
const withoutHttp2Wrapper = {
  name: 'without-http2-wrapper',
  setup({ onLoad }) {
    onLoad({ filter: /http2-wrapper\/source\/index\.js$/ }, () => ({
      contents: 'export default {};',
    }));
  },
};

async function buildDaemon() {
  const external = ['libsql', 'openpgp'];
  const options = { entryPoints: ['src/daemon/main.ts'], external, plugins: [withoutHttp2Wrapper] };
  await buildProgram('dist/daemon', options);
  const workers = await glob('src/daemon/**/*.worker.ts', { cwd: root });
  await build({
    ...shared,
    entryPoints: workers.map((file) => ({ in: file, out: basename(file, '.ts') })),
    outdir: 'dist/daemon',
    format: 'esm',
    splitting: true,
    external,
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
// The daemon's flag is that of src/client/launch.ts: V8 takes bytecode only under the flags that made it.
await Promise.all([
  saveBytecode('dist/cli'),
  saveBytecode('dist/daemon', ['--max-semi-space-size=8']),
]);
