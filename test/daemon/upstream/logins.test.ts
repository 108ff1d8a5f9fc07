import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { parseCookieFile } from '../../../src/formats/cookie-file.js';
import type { NetworkSettings } from '../../../src/protocol/fetch.js';
import { assertDelivered } from '../../support/assertions.js';
import { digestHeader, KiB, seededBytes } from '../../support/bytes.js';
import { CA_FILE, startMirror } from '../../support/mirror.js';
import { mountConfig, startProxy } from '../../support/proxy.js';
import { startScene } from '../../support/scene.js';

const file = seededBytes(100 * KiB);

describe('a Digest login', () => {
  for (const algorithm of ['MD5', 'SHA-256']) {
    it(`with ${algorithm} also lets a cut download resume`, async () => {
      const [daemon, origin] = await startScene();
      const hash = (...parts: string[]) =>
        createHash(algorithm.replace('-', '')).update(parts.join(':')).digest('hex');
      const challenge = `Digest realm="files", qop="auth", nonce="n", algorithm=${algorithm}`;
      const url = origin.serve('/f', file, ({ headers: { authorization = '' } }) => {
        const given = (name: string) =>
          new RegExp(` ${name}="?([^",]*)`).exec(authorization)?.[1] ?? '';
        const right = hash(
          hash('me:files:pass'),
          'n',
          given('nc'),
          given('cnonce'),
          'auth',
          hash('GET:/f'),
        );
        return given('response') === right
          ? { cutAfter: 60 * KiB }
          : { status: 401, headers: { 'WWW-Authenticate': challenge } };
      });

      const { error } = await daemon.fetch(url, { network: { user: 'me:wrong' } });
      assert.match(error?.hint ?? '', /did not accept the user and password/);
      assertDelivered(await daemon.fetch(url, { network: { user: 'me:pass' } }), file);
      assert.equal(origin.bytesSent, file.length);
    });
  }
});

describe('cookies', () => {
  it('go from a file to their own host, and from a redirect to the next hop', async () => {
    const [daemon, origin] = await startScene();
    const other = await startMirror({ host: '127.0.0.2' });
    const lines = [
      '# Netscape HTTP Cookie File',
      '#HttpOnly_127.0.0.1\tFALSE\t/\tFALSE\t0\tsaved\t1',
      '127.0.0.1\tFALSE\t/\tTRUE\t0\tsecure\t1',
      '127.0.0.1\tFALSE\t/private\tFALSE\t0\telsewhere\t1',
    ];
    const cookies = parseCookieFile(Buffer.from(lines.join('\r\n')), 'cookies.txt');
    const second = origin.redirect('/second', other.serve('/f', file));
    const first = origin.redirect('/first', second, { 'Set-Cookie': 'set=2' });

    assertDelivered(await daemon.fetch(first, { network: { cookies } }), file);
    assert.deepEqual(
      [...origin.requests, ...other.requests].map(({ headers }) => headers.cookie),
      ['saved=1', 'saved=1; set=2', undefined],
    );
  });
});

describe('a redirect to another host', () => {
  it('takes the headers that are no secret along', async () => {
    const [daemon, origin] = await startScene();
    const other = await startMirror({ host: '127.0.0.2' });
    const headers = Object.entries({ Referer: 'https://example.org/', 'X-Key': 'secret' });
    await daemon.fetch(origin.redirect('/go', other.serve('/f', file)), { network: { headers } });

    const [{ headers: seen }] = other.requests;
    assert.deepEqual([seen.referer, seen['x-key']], ['https://example.org/', undefined]);
  });
});

describe('plain http after https', () => {
  const entry = { login: 'me', password: 'pass' };
  const netrc = [{ host: '127.0.0.2', ...entry }, entry];
  const network = { netrc, trustPaths: [CA_FILE], allowDowngrade: true };
  const scene = async () => {
    const [daemon, first] = await startScene();
    const [secure, plain] = [
      await startMirror({ tls: true }),
      await startMirror({ host: '127.0.0.2' }),
    ];
    const logins = () => plain.requests.splice(0).map(({ headers }) => headers.authorization);
    return { daemon, first, secure, plain, logins };
  };

  it('gets no login, whatever leads there', async () => {
    const { daemon, first, secure, plain, logins } = await scene();
    const at = (path: string) => plain.serve(path, seededBytes(KiB, path));
    const listed = {
      Digest: digestHeader(seededBytes(KiB, '/link')),
      Link: `<${at('/link')}>; rel=duplicate`,
    };
    const bearer = { ...network, headers: [['Authorization', 'Bearer t']] as const };
    for (const [url, more] of [
      [secure.redirect('/a', at('/a')), {}],
      [secure.redirect('/b', at('/b').replace('//', '//me:pass@')), {}],
      [first.redirect('/c', secure.redirect('/c', at('/c'))), {}],
      [secure.redirect('/link', secure.url('/gone'), listed), {}],
      [undefined, { mirrors: [{ url: at('/metalink'), priority: 1 }] }],
      [secure.url('/gone'), { userMirrors: [at('/d')], network: { ...network, user: 'me:pass' } }],
      [secure.url('/gone'), { userMirrors: [at('/e')], network: bearer }],
    ] as const) {
      const { error } = await daemon.fetch(url, { network, ...more });
      assert.deepEqual([error, logins()], [undefined, [undefined]], JSON.stringify([url, more]));
    }
  });

  it('gets none when the redirects come from the cache', async () => {
    const { daemon, first, secure, plain, logins } = await scene();
    const lasting = { 'Cache-Control': 'max-age=600' };
    const target = plain.serve('/f', file, { status: 401 });
    const url = first.redirect('/f', secure.redirect('/f', target, lasting), lasting);
    for (let n = 0; n < 2; n++)
      assert.match((await daemon.fetch(url, { network })).error?.hint ?? '', /unencrypted/);
    assert.deepEqual(new Set(logins()), new Set([undefined]));
  });

  it("gets a mount's own login for it, and not the client's", async () => {
    const { secure, plain, logins } = await scene();
    const mount = (path: string, second: string) => mountConfig(path, [secure.url(path), second]);
    const own = plain.url('/own/').replace('//', '//me:pass@');
    const proxy = await startProxy(mount('/m/', plain.url('/m/')) + mount('/own/', own), {
      cacert: CA_FILE,
    });
    plain.serve('*', file);
    for (const path of ['/m/f', '/own/f'])
      await proxy.get(path, { headers: { Authorization: 'Bearer t' } });
    assert.deepEqual(logins(), [undefined, `Basic ${btoa('me:pass')}`]);
  });

  it('differs from http after http, which gets what netrc has for its host', async () => {
    const { daemon, first, plain, logins } = await scene();
    await daemon.fetch(first.redirect('/f', plain.serve('/f', file)), { network });
    assert.deepEqual(logins(), [`Basic ${btoa('me:pass')}`]);
  });
});

describe('the hint after a 401', () => {
  it('fits what was tried', async () => {
    const [daemon, origin] = await startScene();
    const other = await startMirror({ host: '127.0.0.2' });
    const locked = other.serve('/f', file, { status: 401 });
    const cases: [string, NetworkSettings, RegExp][] = [
      [locked, {}, /^Give credentials/],
      [
        locked,
        { netrc: [{ host: 'example.org', login: 'a', password: 'b' }] },
        /no login was sent/,
      ],
      [locked, { cookies: [] }, /no login was sent/],
      [locked, { headers: [['Authorization', 'Bearer t']] }, /header that you gave/],
      [origin.redirect('/go', locked), { user: 'me:pass' }, /was not sent to 127\.0\.0\.2/],
    ];
    for (const [url, network, hint] of cases)
      assert.match((await daemon.fetch(url, { network })).error?.hint ?? '', hint);
  });
});

describe("S3's checksum", () => {
  it('is asked for, except by a request whose signature would not cover the question', async () => {
    const [daemon, origin] = await startScene();
    const url = origin.serve('/f', file);
    await daemon.fetch(url);
    await daemon.fetch(`${url}?X-Amz-SignedHeaders=host&X-Amz-Signature=0`);
    assert.deepEqual(
      origin.requests.map(({ headers }) => headers['x-amz-checksum-mode']),
      ['ENABLED', undefined],
    );
  });
});
