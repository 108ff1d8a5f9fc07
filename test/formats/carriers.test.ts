import assert from 'node:assert/strict';
import { claimLocation, claimsInResponse, claimsInUrl } from '../../src/formats/carriers.js';
import type { Field } from '../../src/http/fields.js';
import { parseUrl } from '../../src/http/url.js';
import { base64Of, hexOf } from './inputs.js';

const url = parseUrl('https://example.org/disk.iso?token=1');
const hex = hexOf('sha256');
const base64 = base64Of('sha256');
const other = base64Of('sha256', 'other');
const claim = { algorithm: 'sha-256', hex, author: 'header' };
const claims = (status: number, ...fields: Field[]) => claimsInResponse({ status, fields }, url);

describe('claims in a URL', () => {
  const inUrl = (target: string) => claimsInUrl(parseUrl(`https://example.org${target}`));

  it('are found in fragments, by-hash paths and blob paths', () => {
    const targets = [
      `/a#sha256=${hex}`,
      `/a#egg=a&sha256=${hex}`,
      `/a#sha256-${base64}`,
      `/dists/by-hash/SHA256/${hex}`,
      `/v2/a/blobs/sha256:${hex}?x=1`,
      `/v2/a/blobs/sha256%3A${hex}`,
    ];
    for (const target of targets)
      assert.deepEqual(inUrl(target), [{ ...claim, author: 'url' }], target);
  });

  it('are not guessed from anything that merely looks like a hash', () => {
    const targets = [
      `/${hex}`,
      `/a#${hex}`,
      '/a#sha256=abc',
      `/by-hash/SHA512/${hex}`,
      `/blobs/sha256:${hex}/data`,
      `/a?next=/blobs/sha256:${hex}`,
    ];
    for (const target of targets) assert.deepEqual(inUrl(target), [], target);
  });
});

describe('claims in a response', () => {
  const carriers: Field[] = [
    ['DIGEST', `UNIXsum=30637, sha-256=${base64}`],
    ['Repr-Digest', `crc32c=:AAAAAA==:, sha-256=:${base64}:;note=1`],
    ['Docker-Content-Digest', `sha256:${hex}`],
    ['X-Checksum-Sha256', hex.toUpperCase()],
    ['X-Linked-Etag', `"${hex}"`],
    ['x-amz-checksum-sha256', base64],
    ['Content-Sha256', hex],
  ];
  for (const field of carriers) {
    it(`are read from ${field[0]}, but not on an error page`, () => {
      assert.deepEqual(claims(200, field), [claim]);
      assert.deepEqual(claims(404, field), []);
    });
  }

  it('put SHA-256 first although MirrorBrain sends it last', () => {
    const found = claims(
      302,
      ['Digest', `MD5=${base64Of('md5')}`],
      ['Digest', `SHA=${base64Of('sha1')}`],
      ['Digest', `SHA-256=${base64}`],
    );
    assert.deepEqual(
      found.map(({ algorithm }) => algorithm),
      ['sha-256', 'sha-1', 'md5'],
    );
  });

  it('ignore hashes that are not those of the whole file', () => {
    assert.deepEqual(claims(200, ['ETag', `"${hex}"`]), []);
    assert.deepEqual(claims(302, ['X-Linked-Etag', `"${hexOf('sha1')}"`]), []);
    assert.deepEqual(claims(200, ['x-amz-checksum-sha256', `${base64}-3`]), []);
    assert.deepEqual(
      claims(200, ['x-amz-checksum-sha256', base64], ['x-amz-checksum-type', 'COMPOSITE']),
      [],
    );
    assert.deepEqual(
      claims(
        206,
        ['x-amz-checksum-sha256', base64],
        ['Content-Digest', `sha-256=:${base64}:`],
        ['Content-Sha256', hex],
      ),
      [],
    );
    assert.deepEqual(
      claims(
        200,
        ['Docker-Content-Digest', `sha256:${hex}`],
        ['Content-Type', 'application/vnd.docker.distribution.manifest.v1+prettyjws'],
      ),
      [],
    );
  });

  it('drop an algorithm on which the server contradicts itself, and keep the others', () => {
    const found = claims(
      200,
      ['Digest', `SHA-256=${other}, MD5=${base64Of('md5')}`],
      ['X-Checksum-Sha256', hex],
    );
    assert.deepEqual(
      found.map(({ algorithm }) => algorithm),
      ['md5'],
    );
  });

  it("treat a redirect's Repr-Digest as tentative, and yield to a firm claim", () => {
    assert.deepEqual(claims(302, ['Repr-Digest', `sha-256=:${base64}:`]), [
      { ...claim, tentative: true },
    ]);
    assert.deepEqual(claims(302, ['Repr-Digest', `sha-256=:${base64Of('sha256', '')}:`]), []);
    assert.deepEqual(
      claims(302, ['Repr-Digest', `sha-256=:${other}:`], ['Digest', `SHA-256=${base64}`]),
      [claim],
    );
  });

  it('are asked of mirrorbits only when its redirect has none', () => {
    const server: Field = ['Server', 'Mirrorbits/v0.6'];
    const location = (status: number, ...fields: Field[]) =>
      claimLocation({ status, fields }, url)?.href;
    assert.equal(location(302, server), 'https://example.org/disk.iso?sha256');
    assert.equal(location(302, server, ['Digest', `SHA-256=${base64}`]), undefined);
    assert.equal(location(200, server), undefined);
    assert.equal(location(302, ['Server', 'nginx']), undefined);
  });

  it('are asked of a server that redirects as mirrorbits does, whatever it calls itself', () => {
    const link: Field = ['Link', '<https://b.example.org/disk.iso>; rel=duplicate; pri=1; geo='];
    const uncached: Field = ['Cache-Control', 'private, no-cache'];
    const plain = parseUrl('https://example.org/disk.iso');
    const isAsked = (location: string, ...fields: Field[]) =>
      claimLocation({ status: 302, fields: [['Location', location], ...fields] }, plain) !==
      undefined;
    assert.ok(isAsked('https://a.example.org/pub/disk.iso', link));
    assert.ok(isAsked('https://a.example.org/pub/disk.iso', uncached));
    assert.ok(!isAsked('https://a.example.org/pub/disk.iso'));
    assert.ok(!isAsked('https://a.example.org/sign-in', uncached));
    assert.ok(!isAsked('https://a.example.org/disk.iso?signature=1', uncached));
    assert.ok(!isAsked('/new/disk.iso', link, uncached));
  });
});
