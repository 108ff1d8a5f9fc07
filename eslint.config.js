import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';
import imports from './scripts/eslint-imports.js';

const inDaemon = (...names) => names.map((name) => `src/daemon/${name}`);

/** Each list runs from the top layer down. Nothing imports from a layer above its own. */
const LAYOUT = [
  [
    ['src/daemon/', 'got', 'libsql', 'pino'],
    ['src/commands/'],
    ['src/cli/', '@oclif/', 'cli-table3', 'ora'],
    ['src/library/'],
    ['src/client/'],
    ['src/dashboard/', 'preact', 'uplot'],
    ['src/protocol/'],
    ['src/signatures/'],
    ['src/formats/', 'src/http/', 'src/nginx/'],
    ['src/errors.ts', 'src/descriptors.ts', 'src/concurrency.ts'],
  ],
  [
    ['src/commands/', 'src/cli/', 'src/library/', 'src/client/'],
    inDaemon('main.ts', 'lifecycle/', 'services.ts'),
    inDaemon('control/', 'proxy/'),
    inDaemon('batch/', 'inventory/', 'housekeeping.ts'),
    inDaemon('repository/'),
    inDaemon('cache/'),
    inDaemon('claims/', 'shared/'),
    inDaemon('messages/'),
    inDaemon('transfer/'),
    inDaemon('upstream/'),
    inDaemon('store/'),
    ['src/daemon/'],
  ],
];

export default defineConfig(
  { ignores: ['dist'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['**/*.{ts,tsx}'], extends: [typescript.configs.recommended] },
  { files: ['test/**'], languageOptions: { globals: globals.mocha } },
  {
    files: ['src/**/*.{ts,tsx}'],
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
  {
    files: ['src/**/*.{ts,tsx}'],
    plugins: { imports },
    rules: { 'imports/no-cycle': 'error', 'imports/layout': ['error', LAYOUT] },
  },
  {
    files: ['src/**/*.ts'],
    ignores: ['src/signatures/openpgp/{keys,verify}.ts'],
    rules: {
      // The library is large, so the files that use it are reached only by `import()`.
      'no-restricted-imports': [
        'error',
        {
          paths: ['openpgp'],
          patterns: ['**/openpgp/keys.js', '**/openpgp/verify.js'],
        },
      ],
    },
  },
);
