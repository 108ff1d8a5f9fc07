import assert from 'node:assert/strict';
import { isNewer } from '../../src/protocol/build.js';

describe('isNewer', () => {
  it('orders by version, and builds of one version by their time', () => {
    const versions = ['0.9.0', '0.10.0-beta.2', '0.10.0-beta.10', '0.10.0', '0.10.1', '1.0.0'];
    const builds = versions.flatMap((version) => [1, 2].map((builtAt) => ({ version, builtAt })));
    for (const [i, a] of builds.entries()) {
      for (const [j, b] of builds.entries())
        assert.equal(isNewer(a, b), i > j, JSON.stringify([a, b]));
    }
  });
});
