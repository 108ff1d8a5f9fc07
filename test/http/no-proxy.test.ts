import assert from 'node:assert/strict';
import { bypassesProxy } from '../../src/http/proxy-url.js';
import { parseUrl } from '../../src/http/url.js';

const bypasses = (authority: string, list: string) =>
  bypassesProxy(parseUrl(`http://${authority}/`), list);

describe('no_proxy', () => {
  it('matches a domain and its subdomains, at a label boundary', () => {
    for (const list of ['example.org', '.example.org', 'other.test, EXAMPLE.org.']) {
      for (const host of ['example.org', 'a.b.example.org', 'example.org.:81'])
        assert.equal(bypasses(host, list), true, `${host} in ${list}`);
      assert.equal(bypasses('anexample.org', list), false, list);
    }
  });

  it('matches everything with a star and nothing when empty', () => {
    assert.equal(bypasses('example.org', '*'), true);
    assert.equal(bypasses('example.org', ''), false);
  });

  it('matches addresses by value or network, never by suffix', () => {
    assert.equal(bypasses('192.0.2.7', '192.0.2.0/24'), true);
    assert.equal(bypasses('192.0.2.7', '2.7,192.0.2.8'), false);
    for (const list of ['::1', '[::1]', '0:0::1', '::/64'])
      assert.equal(bypasses('[::1]', list), true, list);
  });

  it('is narrowed by a port', () => {
    assert.equal(bypasses('example.org', 'example.org:80'), true);
    assert.equal(bypasses('example.org:81', 'example.org:80'), false);
    assert.equal(bypasses('[::1]:81', '[::1]:81'), true);
  });

  it('passes over entries that make no sense', () => {
    const junk = '192.0.2.0/33,192.0.2.0/,192.0.2.0/x,/,:,[,fe80::1%eth0';
    assert.equal(bypasses('192.0.2.7', junk), false);
    assert.equal(bypasses('192.0.2.7', `${junk},192.0.2.7`), true);
  });
});
