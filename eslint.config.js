import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

const terminal = ['commands', 'cli'];
const fronts = ['control', 'proxy'];
const daemonOnlyPackages = ['got', 'libsql', 'pino'];

/** Imports point one way: commands -> cli -> protocol <- control, proxy -> cache -> transfer -> store. */
function mayNotImport(files, folders, packages = []) {
  const patterns = [{ regex: `^\\..*/(${folders.join('|')})/`, message: 'Imports point one way.' }];
  return { files, rules: { 'no-restricted-imports': ['error', { patterns, paths: packages }] } };
}

export default defineConfig(
  { ignores: ['dist'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['**/*.ts'], extends: [typescript.configs.recommended] },
  { files: ['test/**'], languageOptions: { globals: globals.mocha } },
  {
    files: ['src/**/*.ts'],
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-unnecessary-condition': [
        'error',
        { allowConstantLoopConditions: 'only-allowed-literals' },
      ],
    },
  },
  mayNotImport(
    ['src/{formats,http,nginx}/**'],
    [...terminal, 'protocol', 'daemon'],
    daemonOnlyPackages,
  ),
  mayNotImport(['src/protocol/**'], [...terminal, 'daemon'], daemonOnlyPackages),
  mayNotImport(['src/commands/**'], ['daemon'], daemonOnlyPackages),
  mayNotImport(['src/cli/**'], ['commands', 'daemon'], daemonOnlyPackages),
  mayNotImport(['src/daemon/**'], terminal),
  mayNotImport(['src/daemon/jobs/**'], [...terminal, ...fronts]),
  mayNotImport(['src/daemon/cache/**'], [...terminal, ...fronts, 'jobs']),
  mayNotImport(['src/daemon/transfer/**'], [...terminal, ...fronts, 'jobs', 'cache']),
  mayNotImport(['src/daemon/store/**'], [...terminal, ...fronts, 'jobs', 'cache', 'transfer']),
);
