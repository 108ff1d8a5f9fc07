import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Agents } from '../../../src/daemon/upstream/agents.js';
import { Resolver } from '../../../src/daemon/upstream/resolver.js';
import { parseUrl } from '../../../src/http/url.js';
import { assertAtMost, assertDelivered } from '../../support/assertions.js';
import { digestHeader, KiB, MiB, seededBytes, sha256 } from '../../support/bytes.js';
import { startForwardProxy } from '../../support/forward-proxy.js';
import { CA_FILE, startMirror } from '../../support/mirror.js';
import { sendFile } from '../../support/mirror-file.js';
import { startScene } from '../../support/scene.js';

const file = seededBytes(200 * KiB);
const ca = readFileSync(CA_FILE, 'utf8');

describe('the way to a server', () => {
  it('sends the target as given, with an honest User-Agent and a wish for digests', async () => {
    const [daemon, origin] = await startScene();
    origin.serve('*', file);
    await daemon.fetch(origin.url("/a/../b/%7e/{x}?q='1'#part"));

    const [{ target, headers }] = origin.requests;
    assert.equal(target, "/a/../b/%7e/{x}?q='1'");
    assert.match(headers['user-agent'] ?? '', /^semel\/\d/);
    assert.match(`${headers['want-digest']} ${headers['want-repr-digest']}`, /SHA-256.* sha-256=/);
  });

  it('has an idle timer but no deadline, and does not count a slow reader as idle', async () => {
    const [daemon, origin] = await startScene();
    const network = { idleTimeoutMs: 500, retries: 0 };
    assertDelivered(
      await daemon.fetch(origin.serve('/steady', file, { pace: 150 * KiB }), { network }),
      file,
    );

    const large = seededBytes(8 * MiB);
    let paused: Promise<void> | undefined;
    const onData = () => (paused ??= sleep(1500));
    assertDelivered(
      await daemon.fetch(origin.serve('/large', large), { network, deliver: 'stream', onData }),
      large,
    );

    const { error } = await daemon.fetch(origin.serve('/silent', file, { stall: { after: 100 } }), {
      network,
    });
    assert.equal(error?.code, 'timeout');
  });

  for (const form of ['seconds', 'a date']) {
    it(`shares one back-off among all jobs after a 429 with ${form}`, async () => {
      const [daemon, origin] = await startScene();
      let [open, refusals] = [0, 0];
      origin.handle('*', async (request, response) => {
        const retryAfter = form === 'seconds' ? '1' : new Date(Date.now() + 1500).toUTCString();
        if (open >= 2)
          return void (refusals++, response.writeHead(429, { 'Retry-After': retryAfter }).end());
        open++;
        await sendFile(request, response, file, { pace: MiB });
        open--;
      });

      const results = await Promise.all(
        [1, 2, 3, 4, 5, 6].map((n) => daemon.fetch(origin.url(`/${n}`))),
      );
      for (const result of results) assertDelivered(result, file);
      assertAtMost(refusals, 5);
    });
  }

  it('retries a 520 but not a 404', async () => {
    const [daemon, origin] = await startScene();
    assertDelivered(
      await daemon.fetch(
        origin.serve('/f', file, (_, count) => (count === 1 ? { status: 520 } : {})),
      ),
      file,
    );

    assert.match((await daemon.fetch(origin.url('/gone'))).error?.message ?? '', /404 Not Found/);
    assert.equal(origin.requestsFor('/gone').length, 1);
  });

  it('turns to another mirror while one host backs off', async () => {
    const [daemon, busy, free] = await startScene();
    const url = busy.serve('/f', file, { status: 429, headers: { 'Retry-After': 100 } });

    assertDelivered(await daemon.fetch(url, { userMirrors: [free.serve('/f', file)] }), file);
    assertDelivered(await daemon.fetch(url, { userMirrors: [free.serve('/g', file)] }), file);
    assert.equal(busy.requests.length, 1);
  });

  it('gives each address of a distant host time to connect', () => {
    const route = { url: parseUrl('http://example.org/'), tunnelFields: [], remoteOnly: false };
    const { agent } = new Agents().for({ ...route, resolver: new Resolver() });
    assert.ok(agent.options.autoSelectFamilyAttemptTimeout >= 2000);
  });

  it('repeats at no cost a request that met a closing keep-alive socket', async () => {
    const [daemon, origin] = await startScene();
    const used = new WeakSet();
    origin.handle('*', (request, response) => {
      if (used.has(request.socket)) return request.socket.destroy();
      used.add(request.socket);
      return sendFile(request, response, file, {});
    });

    for (const path of ['/1', '/2'])
      assertDelivered(await daemon.fetch(origin.url(path), { network: { retries: 0 } }), file);
    assert.equal(origin.requests.length, 3);
  });

  it('limits the rate', async () => {
    const [daemon, origin] = await startScene();
    const began = performance.now();
    const network = { limitRate: { bytesPerSecond: 400 * KiB, group: 'run' } };

    assertDelivered(await daemon.fetch(origin.serve('/f', file), { network }), file);
    assert.ok(performance.now() - began >= 350);
  });

  describe('with credentials', () => {
    const secret = ({ headers }) => Boolean(headers.authorization ?? headers['x-token']);
    const ways = {
      header: () => ({ headers: [['X-Token', 'hunter2'] as const] }),
      user: () => ({ user: 'me:hunter2' }),
      netrc: () => ({ netrc: [{ host: '127.0.0.1', login: 'me', password: 'hunter2' }] }),
    };

    for (const [way, network] of Object.entries(ways)) {
      it(`keeps them from redirect targets and Link mirrors (${way})`, async () => {
        const [daemon, redirector, target, linked] = await startScene();
        const link = `<${linked.serve('/f', file)}>; rel=duplicate`;
        const url = redirector.redirect('/f', target.serve('/f', file, { status: 404 }), {
          Digest: digestHeader(file),
          Link: link,
        });

        assertDelivered(await daemon.fetch(url, { network: network() }), file);
        assert.ok(redirector.requests.every(secret));
        assert.ok(![...target.requests, ...linked.requests].some(secret));
      });
    }

    it('sends those in a URL, and never shows them', async () => {
      const [daemon, origin] = await startScene();
      const url = origin.redirect('/go', origin.serve('/f', file)).replace('//', '//me:hunter2@');
      const results = [await daemon.fetch(url), await daemon.fetch(url.replace('/go', '/gone'))];

      assert.equal(
        origin.requestsFor('/f')[0].headers.authorization,
        `Basic ${btoa('me:hunter2')}`,
      );
      assert.doesNotMatch(
        JSON.stringify([results.map((result) => ({ ...result, bytes: 0 })), daemon.log]),
        /hunter2/,
      );
    });
  });

  describe('through a proxy', () => {
    it('chooses the way for each hop, and heeds no_proxy', async () => {
      const [[daemon, plain], secure, proxy] = await Promise.all([
        startScene(),
        startMirror({ tls: true, host: '127.0.0.2' }),
        startForwardProxy(),
      ]);
      const url = plain.redirect('/f', secure.serve('/f', file));
      const proxies = { http: proxy.url.replace('//', '//me:pw@'), https: proxy.url };

      assertDelivered(await daemon.fetch(url, { network: { ca, proxies } }), file);
      assert.deepEqual(
        proxy.requests.map(({ method, target }) => `${method} ${target}`),
        [`GET ${url}`, `CONNECT 127.0.0.2:${secure.port}`],
      );
      assert.equal(proxy.requests[0].headers['proxy-authorization'], `Basic ${btoa('me:pw')}`);

      await daemon.fetch(url, { network: { ca, proxies: { ...proxies, noProxy: '127.0.0.1' } } });
      assert.equal(proxy.requests.filter(({ method }) => method === 'GET').length, 1);
    });

    it('names a dead proxy, and does not go round it', async () => {
      const [[daemon, origin], proxy] = await Promise.all([startScene(), startForwardProxy()]);
      await proxy.stop();

      const { error } = await daemon.fetch(origin.serve('/f', file), {
        network: { proxies: { http: proxy.url } },
      });
      assert.match(error?.message ?? '', /refused \(through the proxy/);
      assert.equal(origin.requests.length, 0);
    });
  });

  describe('over TLS', () => {
    it('trusts a private authority only for those who name it', async () => {
      const [[daemon], secure] = await Promise.all([startScene(), startMirror({ tls: true })]);
      assertDelivered(await daemon.fetch(secure.serve('/f', file), { network: { ca } }), file);

      const { error } = await daemon.fetch(secure.serve('/g', file));
      assert.deepEqual([error?.code, /--cacert/.test(error?.hint ?? '')], ['tls', true]);
    });

    it('follows a redirect down to http only under a digest, or when told to', async () => {
      const [[daemon, plain], secure] = await Promise.all([
        startScene(),
        startMirror({ tls: true }),
      ]);
      const url = secure.redirect('/bare', plain.serve('/f', file));

      assert.match(
        (await daemon.fetch(url, { network: { ca } })).error?.hint ?? '',
        /--allow-downgrade/,
      );
      assert.equal(plain.requests.length, 0);
      assertDelivered(
        await daemon.fetch(secure.redirect('/f', plain.url('/f'), { Digest: digestHeader(file) }), {
          network: { ca },
        }),
        file,
      );
      assertDelivered(
        await daemon.fetch(url, { network: { ca }, checksum: sha256(file), refresh: true }),
        file,
      );
      assertDelivered(await daemon.fetch(url, { network: { ca, allowDowngrade: true } }), file);
    });
  });

  for (const [location, complaint] of [
    ['/go', /more than 20 redirects/],
    ['file:///dev/null', /http:\/\/ or https:\/\//],
  ] as const) {
    it(`refuses a redirect to ${location}`, async () => {
      const [daemon, origin] = await startScene();
      const { error } = await daemon.fetch(origin.redirect('/go', location));
      assert.equal(error?.code, 'bad-redirect');
      assert.match(error.message, complaint);
      assertAtMost(origin.requests.length, 21);
    });
  }
});
