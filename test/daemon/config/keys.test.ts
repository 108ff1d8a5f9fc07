import assert from 'node:assert/strict';
import { parseSettings } from '../../../src/daemon/config/load.js';
import type { Fields } from '../../../src/http/fields.js';
import { parseUrl } from '../../../src/http/url.js';

const CONFIG = `
[[mount]]
path = "/distro/"
mirrors = ["https://a.example.org/distro/", "http://b.example.org:8080/pub/distro/"]

[[rule]]
hosts = ["dl.example.org", "*.cdn.example.org"]
key = "cdn$uri"
consider_ims = false

[[rule]]
ttl = "10m"
verify_cacheability = true

[[rule]]
hosts = ["a.example.org"]
ttl = "1h"

[[rule]]
hosts = ['~^(?<tenant>\\w+)-\\d+\\.example\\.net$']
key = "$tenant:$http_host$uri:$http_x_arch"
`;

describe('rules and keys', () => {
  const settings = parseSettings(CONFIG, {
    considerIms: true,
    verifyCacheability: false,
    psCachekey: true,
  });
  const keyOf = (url: string, fields: Fields = []) => settings.keyOf(parseUrl(url), fields);

  it('keys a URL as itself when no template applies', () => {
    assert.equal(keyOf('http://Example.org:80/a/../%zz?b#c').key, 'http://example.org/a/../%zz?b');
  });

  it('gives the hosts of one rule the same key, whatever their query', () => {
    assert.equal(keyOf('https://dl.example.org./a//b%C3%A9?sig=1').key, 'cdn/a/b\xc3\xa9');
    assert.equal(keyOf('http://eu.cdn.example.org/a/bé?sig=2').key, 'cdn/a/b\xc3\xa9');
  });

  it("reads captures and headers, but takes the host from the URL and not the client's Host", () => {
    const fields: Fields = [
      ['Host', '127.0.0.1:3143'],
      ['X-Arch', 'arm'],
    ];
    assert.equal(
      keyOf('http://acme-7.example.net:81/f', fields).key,
      'acme:acme-7.example.net:81/f:arm',
    );
  });

  it('refuses under a template a URL that nginx would refuse', () => {
    for (const path of ['/../a', '/%zz', '/%00']) {
      assert.throws(() => keyOf(`http://dl.example.org${path}`), { code: 'bad-url' });
    }
  });

  it("lets flags outrank the rule without hosts, and a host's rule outrank both", () => {
    const defaults = {
      pattern: null,
      ttl: 600_000,
      redirects: undefined,
      decrypt: undefined,
      connections: undefined,
      http2: true,
      delta: true,
      considerIms: true,
      verifyCacheability: false,
      cacheCompleteResponses: true,
      parents: [],
      parentSelection: 'cache_key_url',
    };
    assert.deepEqual(keyOf('http://example.org/').rule, defaults);
    assert.deepEqual(keyOf('http://x.cdn.example.org/').rule, {
      ...defaults,
      pattern: '*.cdn.example.org',
      considerIms: false,
    });
  });

  it("keys and rules a file on any mirror of a mount as the first mirror's", () => {
    const { key, rule } = keyOf('http://b.example.org:8080/pub/distro/x/y..iso?v=../');
    assert.equal(key, 'https://a.example.org/distro/x/y..iso?v=../');
    assert.equal(rule.ttl, 3_600_000);
  });

  it('does not let a mirror speak for anything outside the mounted directory', () => {
    for (const path of ['distro2/a', 'distro/../a', 'distro/x/%2E%2e%2f..', 'distro/..?a']) {
      const url = `http://b.example.org:8080/pub/${path}`;
      assert.equal(keyOf(url).key, url);
    }
  });

  it('warns of conflicts, of hosts that cannot match and of keys that join too much', () => {
    assert.deepEqual(settings.warnings, []);
    const { warnings } = parseSettings(
      '[[rule]]\nkey = "$uri"\n[[rule]]\nkey = "$host"\nhosts = [\n"a",\n".a",\n"b:80"]',
    );
    assert.equal(warnings.length, 4);
    const expected =
      /line 2: .*no \$host.*line 4: .*no \$uri.*line 7: conflicting.*line 8: .*never match/;
    assert.match(warnings.join(' '), expected);
  });
});
