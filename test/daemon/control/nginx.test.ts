import assert from 'node:assert/strict';
import { parseSettings } from '../../../src/daemon/config/load.js';
import { nginxRoutes } from '../../../src/daemon/control/nginx.js';
import type { CacheKeyRequest, CacheKeyResult } from '../../../src/protocol/nginx.js';
import { readVectors } from '../../nginx/vectors.js';
import { serveRoutes, type ServedRoutes } from '../../support/control.js';

describe('the cache-key route', () => {
  const settings = parseSettings('[[rule]]\nhosts = ["*.example.org"]\nkey = "cdn$uri"');
  let served: ServedRoutes;
  const explain = (request: CacheKeyRequest) =>
    served.call<CacheKeyResult>('/v1/cache-key', request);
  before(async () => {
    served = await serveRoutes(nginxRoutes(() => settings));
  });
  after(() => served.close());

  it("gives nginx's answer for every recording that can be typed as a URL", async () => {
    const recordings = [
      ...readVectors('cache-keys.json'),
      ...readVectors('cache-keys-refused.json').requests,
    ];
    for (const vector of recordings.filter(({ url, status }) => url && status !== 200)) {
      const { url, request, proxyPass, location, serverPort } = vector;
      const answer = explain({
        url,
        levels: vector.levels ?? undefined,
        // A Host that nginx refuses may have no spelling inside a URL.
        fields: vector.status === 400 ? request.headers : request.headers.slice(1),
        nginx: {
          proxyPass,
          location,
          serverPort,
          method: request.method,
          template: vector.template ?? undefined,
          slice: vector.slice ?? undefined,
          serverName: 'default.example',
        },
      });
      const expected = vector.newer ?? vector;
      if (expected.status === 400) await assert.rejects(answer, { code: 'bad-url' }, url);
      else assert.equal((await answer).path, expected.path, url);
    }
  });

  it("uses the daemon's rule, chosen by a Host header if there is one", async () => {
    const fields = [['host', 'DL.example.org:81']] as const;
    const { key, rule, variables } = await explain({ url: 'http://127.0.0.1/a%20b?c', fields });
    assert.deepEqual([key, rule, variables], ['cdn/a b', '*.example.org', { uri: '/a b' }]);
  });

  it('keeps a login out of the key', async () => {
    const url = 'http://user:pass@word@example.org?a';
    assert.equal((await explain({ url })).key, 'http://example.org/?a');
    assert.equal(
      (await explain({ url, nginx: { template: '$http_host$request_uri' } })).key,
      'example.org/?a',
    );
  });

  it('refuses a path outside the location, and warns of what nginx would not store', async () => {
    const url = 'http://example.org/a';
    await assert.rejects(explain({ url, nginx: { location: '/api/' } }), { message: /outside/ });
    assert.match((await explain({ url, vary: '*' })).warnings.join(), /would not store/);
  });
});
