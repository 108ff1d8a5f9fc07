import assert from 'node:assert/strict';
import { readFile } from 'node:fs/promises';
import { PAGE, renderPage } from '../../scripts/docs.js';
import { errorLines } from './declared.js';

describe('docs/commands.md', () => {
  it('describes the commands as they are', async () => {
    const advice = 'The page is out of date: run `npm run docs`.';
    assert.equal(await readFile(PAGE, 'utf8'), await renderPage(), advice);
  });

  it('lists each error code beside its exit code', async () => {
    const rows = (await readFile(PAGE, 'utf8')).matchAll(/^\| (\d+) +\|[^|]*\|(.*)/gm);
    const listed = [...rows].flatMap(([, exit, codes]) =>
      [...codes.matchAll(/`(.*?)`/g)].map(([, code]) => `error ${code} exits ${exit}`),
    );
    assert.deepEqual(new Set(listed), new Set(await errorLines()));
  });
});
