import assert from 'node:assert/strict';
import { parseUrl, pathBelow } from '../../src/http/url.js';

describe('a URL below a directory', () => {
  const below = (url: string) => pathBelow(parseUrl('http://example.org/pub/'), parseUrl(url));

  it('has the rest of its target as its path', () => {
    for (const rest of ['', 'a/b', 'a..b/..c', 'a?next=../b'])
      assert.equal(below(`http://example.org/pub/${rest}`), rest);
  });

  it('is on the same scheme, host and port, and does not climb out', () => {
    for (const url of [
      'https://example.org/pub/a',
      'http://example.org:81/pub/a',
      'http://example.org/public',
      'http://example.org/pub/../a',
      'http://example.org/pub/a/%2E./%2e%2e%2Fa',
    ])
      assert.equal(below(url), undefined, url);
  });
});
