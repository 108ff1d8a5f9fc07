import assert from 'node:assert/strict';
import { mock } from 'node:test';
import { IndexTables } from '../../../src/daemon/claims/index-tables.js';
import { SeenIndexes } from '../../../src/daemon/claims/seen-indexes.js';
import type { Ecosystem } from '../../../src/formats/ecosystems/ecosystem.js';
import { npm } from '../../../src/formats/ecosystems/npm.js';
import { pypi } from '../../../src/formats/ecosystems/pypi.js';
import { parseUrl } from '../../../src/http/url.js';

describe('the indexes that a port has seen', () => {
  afterEach(() => mock.restoreAll());

  it('leave nothing behind when they expire and are then evicted', () => {
    const tables = new IndexTables({ lease: () => assert.fail('no index is read') });
    const seen = new SeenIndexes(tables, (_, problem) => assert.fail(problem));
    const root = parseUrl('https://example.org/');
    const add = (ecosystem: Ecosystem, subject: string) =>
      seen.add({
        ecosystem,
        subject,
        root,
        url: parseUrl(root.href + subject),
        document: Promise.resolve(undefined),
        seenAt: 0,
        mount: undefined,
        speaksForMount: false,
        viewer: undefined,
        owner: undefined,
      });
    const askNextDay = () =>
      seen.listingOf({
        sources: [parseUrl(`${root.href}a/-/a-1.0.0.tgz`)],
        mount: undefined,
        viewerOf: () => '',
        now: 86_400_000,
      });
    // An ecosystem is asked about a file only while something is kept for it.
    const asked = mock.method(npm, 'subjectsOf').mock;

    add(npm, 'a');
    assert.deepEqual([askNextDay(), asked.callCount()], [undefined, 1]);
    for (let n = 0; n < 10_000; n++) add(pypi, `p${n}`);
    assert.deepEqual([askNextDay(), asked.callCount()], [undefined, 1]);
  });
});
