import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { type AddressInfo } from 'node:net';
import { join } from 'node:path';
import fc from 'fast-check';
import { findCacheFile } from '../../src/cli/nginx/cache-directory.js';
import { loadConfiguration } from '../../src/cli/nginx/conf-files.js';
import { parseSettings } from '../../src/daemon/config/load.js';
import { explainKey } from '../../src/daemon/control/nginx.js';
import { listenersOf } from '../../src/nginx/conf/listeners.js';
import { inspectNames } from '../../src/nginx/names/inspect.js';
import type { NginxSetup } from '../../src/nginx/key/setup.js';
import { PCRE_CASES } from '../nginx/pcre-cases.js';
import { useSandbox } from '../support/cli.js';
import { Nginx } from './support/nginx.js';

const seed = Number(process.env.SEED ?? 1);
const VARY = 'Accept-Encoding, X-Tenant';

const joined = (pieces: string, maxLength: number, separator = '') =>
  fc.array(fc.constantFrom(...pieces.split('~')), { maxLength }).map((all) => all.join(separator));

/** No header repeats, and no cookie has a comma: there nginx's versions differ. */
const requests = fc.record({
  path: joined('a~B~/~/~//~.~/../~/./~%2F~%2e~%20~%25~%3F~%0A~%ff~é~+~|~"~;~%zz', 7),
  query: fc.option(joined('id=1~ID=2~id~x=%20~&~&~=~?~é~#', 5)),
  host: fc.constantFrom('example.org', 'WWW.Example.org.', 'example.org:8080', '[2001:DB8::1]:80'),
  headers: fc.record(
    {
      Cookie: joined('sid=1~SID = 2 ~sid~a=b~;~; ', 4),
      'X-Tenant': fc.constantFrom('acme', ' a b ', 'a, b', ''),
      'Accept-Encoding': joined('gzip~br~,~ ', 4),
    },
    { requiredKeys: [] },
  ),
});

const SETUPS: (NginxSetup & { uri?: string; levels?: string; vary?: string })[] = [
  { levels: '1:2' },
  { uri: '/v2/', levels: '2:2:1' },
  { template: '$scheme$proxy_host$request_uri' },
  { template: '$host:$server_port$uri$is_args$args', levels: '1' },
  { template: '${arg_id}|$cookie_sid|$http_x_tenant|$http_host|$request', levels: '2:1' },
  { template: '$host', levels: '1:2', vary: VARY },
];

describe(`against a real nginx (SEED=${seed})`, () => {
  const sandbox = useSandbox();
  let nginx: Nginx;
  let originUrl: string;
  let vary: string | undefined;
  const origin = createServer((_, response) => {
    response.writeHead(200, {
      'Cache-Control': 'max-age=600',
      ETag: '"v1"',
      ...(vary && { Vary: vary }),
    });
    response.end('hello');
  });

  before(async () => {
    await once(origin.listen(0, '127.0.0.1'), 'listening');
    originUrl = `http://127.0.0.1:${(origin.address() as AddressInfo).port}`;
  });
  afterEach(() => nginx?.close());
  after(() => origin.close());

  async function startCache(setup: (typeof SETUPS)[number]): Promise<string> {
    vary = setup.vary;
    nginx = await Nginx.start(
      (address) => `
        proxy_cache_path cache ${setup.levels ? `levels=${setup.levels}` : ''} keys_zone=keys:1m;
        server { listen ${address}; location / {
          proxy_cache keys;
          ${setup.template ? `proxy_cache_key '${setup.template}';` : ''}
          proxy_pass ${originUrl}${setup.uri ?? ''};
        } }`,
    );
    return join(nginx.prefix, 'cache');
  }

  for (const setup of SETUPS) {
    it(`finds the file that nginx wrote for random requests, given ${JSON.stringify(setup)}`, async () => {
      const directory = await startCache(setup);
      const { template, levels, uri = '' } = setup;
      const server = { template, proxyPass: originUrl + uri, serverPort: nginx.port };
      const settings = parseSettings('');
      let found = 0;
      for (const { path, query, host, headers } of fc.sample(requests, { seed, numRuns: 300 })) {
        const target = `/${path}${query === null ? '' : `?${query}`}`;
        const fields = Object.entries(headers);
        const response = await nginx.send(target, [['Host', host], ...fields]);
        const explain = () =>
          explainKey({ url: `http://${host}${target}`, fields, nginx: server }, settings);
        if (response.startsWith('HTTP/1.1 400')) {
          // The origin refuses some targets that nginx passes on; that answer has no page.
          if (response.includes('<center>nginx'))
            assert.throws(explain, { code: 'bad-url' }, target);
          continue;
        }
        const key = Buffer.from(explain().keyHex, 'hex').toString('latin1');
        const file = findCacheFile(directory, { key, fields, levels });
        assert.ok(file?.keyMatches && file.crc32Matches && file.fresh, `${host} ${target}`);
        found += 1;
      }
      assert.ok(found > 100, `only ${found} requests were accepted`);
    });
  }

  it('decodes a file with `semel cache-key --nginx-cache`', async () => {
    const directory = await startCache({ levels: '1:2', vary: VARY });
    for (const tenant of ['a', 'b'])
      await nginx.send('/f?x', [
        ['Host', 'example.org'],
        ['X-Tenant', tenant],
      ]);
    const flags = [
      '--proxy-pass',
      originUrl,
      '--nginx-cache',
      directory,
      '--levels',
      '1:2',
      '--vary',
      VARY,
    ];
    const { code, json } = await sandbox().run([
      'cache-key',
      'http://example.org/f?x',
      '-H',
      'X-Tenant: b',
      '--json',
      ...flags,
    ]);
    assert.equal(code, 0);
    assert.deepEqual([json.file.path, json.file.etag], [join(directory, json.variantPath), '"v1"']);
  });

  it('picks the server that nginx picks, and warns of the same conflicts', async () => {
    const name = fc
      .array(fc.constantFrom('a', 'b', 'c'), { minLength: 1, maxLength: 4 })
      .map((all) => all.join('.'));
    const pattern = fc.tuple(fc.constantFrom('@', '*.@.a', '.@.a', 'b.@.*', '~^c.@$'), name);
    const patterns = [
      ...PCRE_CASES.map(([regex]) => regex),
      ...fc.sample(pattern, { seed, numRuns: 80 }).map(([form, each]) => form.replace('@', each)),
    ];
    nginx = await Nginx.start((address) =>
      ['default.example', ...patterns]
        .map(
          (each, index) =>
            `server { listen ${address}; server_name "${each}"; return 200 "${index}"; }`,
        )
        .join('\n'),
    );
    const hosts = [
      ...PCRE_CASES.flatMap(([, ...pair]) => pair),
      ...fc.sample(name, { seed, numRuns: 300 }),
    ];
    const listeners = listenersOf((await loadConfiguration(nginx.confPath)).servers);
    const { matches, warnings } = inspectNames(listeners, hosts);
    const firstLine = listeners[0].defaultServer?.line ?? 0;
    for (const { host, line = firstLine } of matches) {
      const response = await nginx.send('/', [['Host', host]]);
      assert.equal(String(line - firstLine), response.split('\r\n\r\n')[1], host);
    }
    const conflicts = (log: string) => log.match(/conflicting server name "[^"]*"/g);
    assert.deepEqual(conflicts(warnings.join('\n')), conflicts(nginx.log));
  });
});
