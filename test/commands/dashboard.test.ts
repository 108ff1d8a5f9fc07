import assert from 'node:assert/strict';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { request, type IncomingMessage, type OutgoingHttpHeaders } from 'node:http';
import { text } from 'node:stream/consumers';
import { KiB, seededBytes, sha256 } from '../support/bytes.js';
import { until, useSandbox } from '../support/cli.js';
import { startDashboard } from '../support/dashboard.js';
import { startMirror } from '../support/mirror.js';

interface Asking {
  /** With a body it is a POST. */
  body?: object | string;
  headers?: OutgoingHttpHeaders;
  /** In place of the one with the token. */
  query?: string;
}

async function ask(url: URL, path: string, { body, headers, query = url.search }: Asking = {}) {
  const method = body === undefined ? 'GET' : 'POST';
  const sent = request(url, { path: path + query, method, headers, agent: false });
  sent.end(typeof body === 'object' ? JSON.stringify(body) : body);
  const [response] = (await once(sent, 'response')) as [IncomingMessage];
  return { status: response.statusCode, headers: response.headers, text: await text(response) };
}

describe('semel dashboard', () => {
  const sandbox = useSandbox();

  /** A browser that only notes the URL that it is given. */
  async function fakeBrowser(): Promise<{ BROWSER: string }> {
    const script = '#!/bin/sh\nprintf %s "$1" > opening && mv opening opened\n';
    await writeFile(sandbox().path('browser'), script, { mode: 0o755 });
    return { BROWSER: sandbox().path('browser') };
  }

  it('serves the page and all that it loads, and forbids anything from outside', async () => {
    const { url } = await startDashboard(sandbox());
    assert.match(url.href, /^http:\/\/127\.0\.0\.1:\d+\/\?token=[\w-]{32}$/);
    const page = await ask(url, '/');
    const policy = String(page.headers['content-security-policy']);
    assert.match(policy, /^default-src 'none';/);
    assert.doesNotMatch(policy, /unsafe|\*|:/);
    assert.equal(page.headers['referrer-policy'], 'no-referrer');

    const types = [];
    for (const [, link] of page.text.matchAll(/(?:src|href)="(.*?)"/g)) {
      const { status, headers } = await ask(url, `/${link}`, { query: '' });
      assert.equal(status, 200, link);
      types.push(headers['content-type']?.split(';')[0]);
    }
    assert.deepEqual(types.sort(), ['image/svg+xml', 'text/css', 'text/javascript']);
    assert.equal((await ask(url, '/../package.json')).status, 404);
  });

  it("answers nothing without its own token, nor to another site's Host or Origin", async () => {
    const [{ url }, other] = [await startDashboard(sandbox()), await startDashboard(sandbox())];
    const refused: Asking[] = [
      ...['', '?token=', '?ticket=', url.search.slice(0, -1), other.url.search].map((query) => ({
        query,
      })),
      ...['example.org', `localhost.example.org:${url.port}`, `127.0.0.1.example.org`].map(
        (Host) => ({ headers: { Host, Origin: `http://${Host}` } }),
      ),
      ...['http://example.org', 'null', other.url.origin].map((Origin) => ({
        headers: { Origin },
      })),
    ];
    for (const asking of refused) {
      const answers = [
        await ask(url, '/', asking),
        await ask(url, '/v1/activity', { ...asking, body: {} }),
      ];
      for (const answer of answers) {
        assert.equal(answer.status, 403, JSON.stringify(asking));
        assert.ok(!JSON.stringify(answer).includes(url.searchParams.get('token')!));
      }
    }
    // As through `ssh -L`, which may choose another name and port.
    for (const Host of [url.host, 'localhost:3144', '[::1]:3144']) {
      const headers = { Host, Origin: `http://${Host}` };
      assert.equal((await ask(url, '/v1/activity', { headers, body: {} })).status, 200, Host);
    }
  });

  it("passes on the page's routes, and none of the daemon's others", async () => {
    const { url } = await startDashboard(sandbox());
    const { pid } = (await sandbox().daemon())!;
    const surface = await readFile(
      new URL('../compatibility/surface.txt', import.meta.url),
      'utf8',
    );
    const reached = [];
    for (const [, path] of surface.matchAll(/^route \w+ (\S+)/gm)) {
      assert.equal((await ask(url, path)).status, 404, `GET ${path}`);
      if ((await ask(url, path, { body: {} })).status !== 404) reached.push(path);
    }
    assert.deepEqual(reached.sort(), [
      '/v1/activity',
      '/v1/activity/failures',
      '/v1/cache/pin',
      '/v1/cache/purge',
      '/v1/cache/search',
      '/v1/cache/unpin',
      '/v1/traffic',
      '/v1/version',
    ]);
    assert.equal((await ask(url, '/v1/activity/../stop', { body: {} })).status, 404);
    assert.equal((await sandbox().daemon())?.pid, pid);
    const version = JSON.parse((await ask(url, '/v1/version', { body: {} })).text);
    assert.deepEqual(Object.keys(version), ['version', 'proxy']);
  });

  it('searches, pins and purges, and refuses a body that it cannot use', async () => {
    const [{ url }, file] = [await startDashboard(sandbox()), seededBytes(KiB)];
    await sandbox().run(['fetch', (await startMirror()).serve('/disk.iso', file)]);
    const call = async (route: string, body: object) =>
      JSON.parse((await ask(url, `/v1/cache/${route}`, { body })).text);
    await call('pin', { targets: [sha256(file)] });
    const [{ id, pinned }] = (await call('search', { query: 'disk' })).files;
    assert.deepEqual([id, pinned], [sha256(file), true]);

    for (const body of ['', '{', 'null', { targets: 1 }, { targets: [id, 'x'.repeat(64 * KiB)] }]) {
      const answer = await ask(url, '/v1/cache/purge', { body });
      assert.deepEqual([answer.status, JSON.parse(answer.text).error.code], [400, 'usage']);
    }
    assert.equal((await call('purge', { targets: [id] })).freedBytes, file.length);
    assert.deepEqual((await call('search', { query: '' })).files, []);
  });

  it('starts a daemon that was stopped only when asked to, and as it ran', async () => {
    await sandbox().run(['daemon', 'start', '--listen', '127.0.0.1:0', '--consider-ims']);
    const { proxy } = (await sandbox().daemon())!;
    const { url } = await startDashboard(sandbox());
    await sandbox().run(['daemon', 'stop']);
    const answer = await ask(url, '/v1/activity', { body: {} });
    assert.deepEqual([answer.status, JSON.parse(answer.text).error.code], [503, 'daemon']);
    assert.equal(await sandbox().daemon(), undefined);
    await ask(url, '/v1/start', { body: {} });
    assert.equal((await ask(url, '/v1/activity', { body: {} })).status, 200);
    const again = await sandbox().daemon();
    assert.deepEqual([again?.proxy, again?.flags.considerIms], [proxy, true]);
  });

  it('gives the browser a URL that works once, and keeps the token off its command line', async () => {
    const { url } = await startDashboard(sandbox(), [], { env: await fakeBrowser() });
    await until(() => existsSync(sandbox().path('opened')));
    const opened = new URL(await readFile(sandbox().path('opened'), 'utf8'));
    assert.ok(!opened.href.includes(url.searchParams.get('token')!));
    const { status, headers } = await ask(opened, '/');
    assert.deepEqual([status, new URL(headers.location!, opened).href], [303, url.href]);
    assert.equal((await ask(opened, '/')).status, 403);
  });

  it('warns of a browser that does not start, and serves all the same', async () => {
    const env = { BROWSER: sandbox().path('missing') };
    const { url, child, outcome } = await startDashboard(sandbox(), [], { env });
    assert.equal((await ask(url, '/')).status, 200);
    child.kill('SIGINT');
    assert.match((await outcome).stderr, /cannot start .*missing; open the URL yourself/);
  });

  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    it(`prints one document with --json, opens nothing with --no-open, and ends well on ${signal}`, async () => {
      const { url, child, outcome } = await startDashboard(sandbox(), ['--json', '--no-open'], {
        env: await fakeBrowser(),
      });
      // It leaves its connection open, as a browser does.
      await (await fetch(url)).text();
      child.kill(signal);
      const { code, json, stderr } = await outcome;
      assert.deepEqual([code, json, stderr], [0, { url: url.href }, '']);
      assert.ok(!existsSync(sandbox().path('opened')));
      assert.ok(await sandbox().daemon());
    });
  }

  it('listens where --listen says, if that is free', async () => {
    const occupant = await startMirror();
    const flags = ['--listen', `127.0.0.1:${occupant.port}`];
    const { code, stderr } = await sandbox().run(['dashboard', ...flags]);
    assert.equal(code, 2);
    assert.match(stderr, /the address is in use/);
    await occupant.stop();
    const { url } = await startDashboard(sandbox(), flags);
    assert.deepEqual([url.origin, (await ask(url, '/')).status], [occupant.origin, 200]);
  });

  it('refuses any address but loopback, before it starts a daemon', async () => {
    for (const [address, expected] of [
      ['0.0.0.0:0', /loopback only/],
      ['[::]:0', /loopback only/],
      ['nonsense', /not an address/],
    ] as const) {
      const { code, stdout, stderr } = await sandbox().run(['dashboard', '--listen', address]);
      assert.deepEqual([code, stdout], [2, '']);
      assert.match(stderr, expected);
    }
    assert.equal(await sandbox().daemon(), undefined);
  });
});
