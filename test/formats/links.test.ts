import assert from 'node:assert/strict';
import { parseLinks } from '../../src/formats/links.js';
import { orderMirrors } from '../../src/formats/mirror-order.js';
import { parseUrl } from '../../src/http/url.js';

const base = parseUrl('https://example.org/pub/f');
const links = (...lines: string[]) =>
  parseLinks(
    lines.map((line) => ['Link', line]),
    base,
  );

describe('Link fields', () => {
  it('give mirrors with their priority, country and preference', () => {
    const { mirrors } = links(
      '<http://a.example.org/f,1>; rel=duplicate; pref; pri=2; geo=DE, </g>; title="a, <b>; pri=9"; REL="alternate Duplicate"',
      '<http://b.example.org/f>; rel=duplicate; geo=; pri=1',
    );
    assert.deepEqual(mirrors, [
      { url: 'http://a.example.org/f,1', priority: 2, location: 'de', preferred: true },
      { url: 'https://example.org/g', priority: 999_999 },
      { url: 'http://b.example.org/f', priority: 1 },
    ]);
  });

  it('leave out the resource itself, other schemes, other resources and junk', () => {
    const { mirrors } = links(
      '<f>; rel=duplicate',
      '<ftp://example.org/f>; rel=duplicate',
      '</g>; rel=duplicate; anchor="/other"',
      '</g>; rel=next',
      '<unclosed; rel=duplicate, </kept>; rel=duplicate',
    );
    assert.deepEqual(
      mirrors.map(({ url }) => url),
      ['https://example.org/kept'],
    );
  });

  it('point to a Metalink, version 4 for choice', () => {
    const { metalink } = links(
      '<f.asc>; rel=describedby; type="application/pgp-signature"',
      '<f.metalink>; rel=describedby; type="application/metalink+xml"',
      '<f.meta4>; rel=describedby; type="application/metalink4+xml"',
    );
    assert.equal(metalink?.href, 'https://example.org/pub/f.meta4');
  });

  it('are read only up to a limit', () => {
    const many = Array.from({ length: 1000 }, (_, index) => `</${index}>; rel=duplicate`);
    assert.equal(links(...many).mirrors.length, 256);
  });
});

describe('the order of mirrors', () => {
  const mirrors = [
    { url: 'late', priority: 5 },
    { url: 'near', priority: 9, location: 'fr' },
    { url: 'first', priority: 1 },
    { url: 'second', priority: 1 },
    { url: 'preferred', priority: 7, preferred: true },
    { url: 'first', priority: 8 },
  ];
  const order = (location?: string) => orderMirrors(mirrors, location).map(({ url }) => url);

  it('goes by preference, then priority, then position, and lists each once', () => {
    assert.deepEqual(order(), ['preferred', 'first', 'second', 'late', 'near']);
  });

  it("puts the user's country before all else", () => {
    assert.deepEqual(order('FR'), ['near', 'preferred', 'first', 'second', 'late']);
  });
});
