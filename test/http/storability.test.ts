import assert from 'node:assert/strict';
import {
  endToEndFields,
  freshenFields,
  judgeStorage,
  storableFields,
} from '../../src/http/storability.js';
import { dateAt, lines } from './messages.js';

function stores(status: number, written: string[] = [], isShared = true): boolean {
  return judgeStorage({ request: [], response: { status, fields: lines(...written) }, isShared })
    .store;
}

describe('whether a response may be stored', () => {
  const lasting = 'Cache-Control: max-age=60';

  it('depends on its status when it has no lifetime', () => {
    for (const status of [200, 206, 301, 404]) assert.equal(stores(status), true, `${status}`);
    for (const status of [201, 302, 403, 503, 599]) {
      assert.equal(stores(status), false, `${status}`);
      assert.equal(stores(status, [lasting]), true, `${status}`);
      assert.equal(stores(status, [`Expires: ${dateAt(60)}`]), true, `${status}`);
    }
  });

  it("excludes answers to one request's conditions", () => {
    for (const status of [103, 304, 412, 416]) assert.equal(stores(status, [lasting]), false);
  });

  it('obeys no-store from either side, and says whose it was', () => {
    assert.equal(stores(200, [lasting, 'Cache-Control: NO-STORE']), false);
    const request = lines('Cache-Control: no-store');
    assert.deepEqual(
      judgeStorage({ request, response: { status: 200, fields: [] }, isShared: true }),
      { store: false, reason: 'the request says no-store' },
    );
  });

  it('lets must-understand override no-store for known statuses only', () => {
    const both = [lasting, 'Cache-Control: no-store, must-understand'];
    assert.equal(stores(200, both), true);
    assert.equal(stores(599, both), false);
  });

  it('keeps private responses out of a shared cache', () => {
    assert.equal(stores(200, ['Cache-Control: private']), false);
    assert.equal(stores(200, ['Cache-Control: private="X-User", private']), false);
    assert.equal(stores(200, ['Cache-Control: private="X-User"']), true);
    assert.equal(stores(200, ['Cache-Control: private'], false), true);
  });

  it('excludes a response that varies on everything', () => {
    assert.equal(stores(200, ['Vary: Accept', 'Vary: , *']), false);
  });
});

describe('the fields of a response', () => {
  it('are forwarded without those of one connection', () => {
    const kept = ['Set-Cookie: a=1', 'X-Kept: 1', 'X-Kept: 2'];
    const ofTheHop = [
      'Connection: close, X-Hop',
      'x-hop: 1',
      'Transfer-Encoding: chunked',
      'Proxy-Authenticate: Basic',
    ];
    assert.deepEqual(endToEndFields(lines(...ofTheHop, ...kept)), lines(...kept));
  });

  it('are stored without those meant for one client', () => {
    const kept = ['Cache-Control: private="X-A, X-B", no-cache=X-C', 'X-D: 1'];
    const personal = ['X-A: 1', 'x-b: 1', 'X-C: 1', 'Set-Cookie: a=1', 'Keep-Alive: timeout=5'];
    assert.deepEqual(storableFields(lines(...kept, ...personal)), lines(...kept));
  });

  it('are replaced and added to by a 304, which also ends the old age', () => {
    const stored = lines('X-Old: 1', 'X-Both: 1', 'X-Both: 2', 'Age: 500', `Date: ${dateAt(0)}`);
    assert.deepEqual(
      freshenFields(stored, lines('x-both: 3', 'X-New: 1', 'Set-Cookie: a=1')),
      lines('X-Old: 1', 'x-both: 3', 'X-New: 1'),
    );
  });

  it('still describe the stored body after a 304', () => {
    const stored = lines('Content-Length: 9', 'ETag: "a"');
    const other = lines(
      'Content-Length: 0',
      'ETag: "b"',
      'Content-Encoding: gzip',
      'Content-Range: bytes 0-1/2',
    );
    assert.deepEqual(freshenFields(stored, other), stored);
  });
});
