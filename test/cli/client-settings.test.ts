import assert from 'node:assert/strict';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { mock } from 'node:test';
import { settingsOf } from '../../src/cli/run/client-settings.js';

describe("a client's settings", () => {
  it('are found in every directory above the project, up to and including the root', () => {
    // Each file holds its own path.
    const read = mock.method(fs, 'readFileSync', (path: string) => Buffer.from(path));
    syncBuiltinESMExports();
    try {
      assert.deepEqual(settingsOf('cargo', { CARGO_HOME: '/cargo' }, '/src/app'), [
        '/src/app/.cargo/config.toml',
        '/src/.cargo/config.toml',
        '/.cargo/config.toml',
        '/cargo/config.toml',
      ]);
    } finally {
      read.mock.restore();
      syncBuiltinESMExports();
    }
  });
});
