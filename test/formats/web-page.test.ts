import assert from 'node:assert/strict';
import { misnamedPage } from '../../src/formats/web-page.js';

describe('a web page in place of a file', () => {
  it('is told by its bytes, its type and the name that it got', () => {
    const cases: [string, string | null, string, boolean][] = [
      ['a.zip', null, '\ufeff<!-- login -->\n<!DOCTYPE html>', true],
      ['a.safetensors', 'text/html; charset=utf-8', '<title>Sign in</title>', true],
      ['README.md', 'text/html', '<!doctype html>', true],
      ['page.j2', 'text/plain', '<!doctype html>', false],
      ['a.zip', 'text/html', 'PK\x03\x04', false],
      ['a.svg', 'image/svg+xml', '<svg>', false],
      ['a.html', 'text/html', '<html>', false],
      ['v1.2', 'text/html', '<html>', false],
      ['a.html.tmp', 'text/html', '<html>', false],
      ['a.7z.001', 'text/html', '<html>', true],
      ['about', 'text/html', '<html>', false],
    ];
    for (const [name, contentType, text, expected] of cases) {
      const arrival = {
        local: name,
        remote: name,
        isUnexpected: false,
        contentType,
        start: Buffer.from(text),
      };
      assert.equal(misnamedPage(arrival), expected ? name : undefined, `${name} ${text}`);
    }
  });

  it('is told by a redirect if its name says nothing', () => {
    const page = { isUnexpected: true, contentType: 'text/html', start: Buffer.from('<html>') };
    assert.equal(misnamedPage({ ...page, local: 'kubectl', remote: 'kubectl' }), 'kubectl');
    assert.equal(misnamedPage({ ...page, local: 'out', remote: 'old.html' }), undefined);
  });
});
