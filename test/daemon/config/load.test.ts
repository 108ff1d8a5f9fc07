import assert from 'node:assert/strict';
import { mkdir, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { loadSettings, parseSettings } from '../../../src/daemon/config/load.js';

const DAY = 86_400_000;
const FULL = `# café
[cache]
max_size = "2g"
min_free = 1024
inactive = "7d"
volumes = ["/disk1/semel/", "/disk2/semel"]

[proxy]
listen = "[::]:3143"
allow = ["192.0.2.0/24", "2001:db8::1"]
connect_ports = [443, 8443]
credential_headers = ["X-Door"]

[[mount]]
path = "/distro"
mirrors = ["https://a.example.org/distro", "https://b.example.org/pub/distro/"]
`;

describe('config.toml', () => {
  let directory: string;
  beforeEach(async () => {
    directory = await mkdtemp(join(tmpdir(), 'semel-'));
  });
  afterEach(() => rm(directory, { recursive: true }));

  it('is not needed', async () => {
    const { cache, proxy, mounts, warnings } = await loadSettings(join(directory, 'none'), {});
    assert.deepEqual(cache, {
      maxSize: 20 * 2 ** 30,
      minFree: 2 ** 30,
      inactive: 90 * DAY,
      volumes: [],
    });
    assert.deepEqual(proxy, {
      listen: undefined,
      allow: [],
      connectPorts: [443],
      credentialHeaders: [],
      hostPrefix: false,
      ca: undefined,
      cacert: undefined,
    });
    assert.deepEqual([mounts, warnings], [[], []]);
  });

  it('reads the same however it was saved', async () => {
    const windows = `\ufeff${FULL.replaceAll('\n', '\r\n')}`;
    for (const saved of [
      FULL,
      windows,
      Buffer.from(windows, 'utf16le'),
      Buffer.from(FULL, 'latin1'),
    ]) {
      await writeFile(join(directory, 'config.toml'), saved);
      const { cache, proxy, mounts } = await loadSettings(directory, {});
      const volumes = ['/disk1/semel', '/disk2/semel'];
      assert.deepEqual(cache, { maxSize: 2 ** 31, minFree: 1024, inactive: 7 * DAY, volumes });
      assert.deepEqual(proxy, {
        listen: { host: '::', port: 3143 },
        allow: ['192.0.2.0/24', '2001:db8::1/128'],
        connectPorts: [443, 8443],
        credentialHeaders: ['x-door'],
        hostPrefix: false,
        ca: undefined,
        cacert: undefined,
      });
      assert.deepEqual(
        mounts.flatMap(({ path, mirrors }) => [path, ...mirrors.map(({ href }) => href)]),
        ['/distro/', 'https://a.example.org/distro/', 'https://b.example.org/pub/distro/'],
      );
    }
  });

  it('warns of a volume that cannot be made, but not of one that is yet to be', async () => {
    const file = join(directory, 'config.toml');
    const volumes = [join(directory, 'new/volume'), join(file, 'volume')];
    await writeFile(file, `[cache]\nvolumes = ${JSON.stringify(volumes)}`);
    const { warnings } = await loadSettings(directory, {});
    assert.equal(warnings.length, 1);
    assert.match(warnings[0], /config\.toml\/volume" cannot be written to/);
  });

  it('is refused when it cannot be read', async () => {
    await mkdir(join(directory, 'config.toml'));
    await assert.rejects(loadSettings(directory, {}), { code: 'bad-config', message: /directory/ });
  });

  const faults: [string, string, RegExp][] = [
    ['a misspelt key', '[cache]\n\nmax_sze = "1g"', /line 3: cache.max_sze .*"max_size"/],
    ['a misspelt table', '# [x]\n[[rules]]\nttl = 1', /line 2: rules .*"rule"/],
    ['a misspelt required key', '[[mount]]\npath = "/"\nmirror = []', /line 3: .*"mirrors"/],
    ['a key in the wrong table', '[cache]\nlisten = "1"', /line 2: .*belongs under \[proxy\]/],
    ['a key named like a prototype', '[cache]\nconstructor = 1', /line 2: .*unknown key/],
    ['a missing key', '\n[[mount]]\npath = "/a/"', /line 2: mount.mirrors is missing/],
    ['a table for a list of them', '[rule]\nttl = "1m"', /line 1: .*written \[\[rule\]\]/],
    ['a list for a table', '\n[[cache]]', /line 2: .*written \[cache\]/],
    [
      'a bad size under a dotted key',
      '\ncache.max_size = "lots"',
      /line 2: .*"lots" is not a size/,
    ],
    [
      'a negative time',
      'rule = [\n{ ttl = 1.5, hosts = ["a"] },\n{ ttl = -1 }]',
      /line 3: rule.ttl/,
    ],
    ['a bad choice', '[[rule]]\n[[rule]]\nredirects = "folow"', /line 3: .*nearest is "follow"/],
    [
      'a quoted boolean',
      '[[rule]]\nkey = """\n]\n"""\nconsider_ims = "no"',
      /line 5: .*true or false/,
    ],
    [
      'a bad network',
      '[proxy]\nallow = [\n"::1", # ]\n"10.0.0.0/33",\n]',
      /line 4: .*not a network/,
    ],
    ['a bad port', '[proxy]\nconnect_ports = [0]', /line 2: .*port number/],
    ['a bad address', '[proxy]\nlisten = "127.0.0.1"', /line 2: .*not an address/],
    ['an open proxy', '[proxy]\nlisten = "0.0.0.0:3143"', /line 2: .*without proxy.allow/],
    ['a relative volume', '[cache]\nvolumes = ["disk"]', /line 2: .*not an absolute path/],
    ['a bad pattern', '[[rule]]\nhosts = [\n"a",\n"w*.b"]', /line 4: .*"w\*.b" is invalid/],
    ['a bad template', '[[rule]]\nhosts = ["a"]\nkey = "$url"', /line 3: .*unknown variable \$url/],
    ['two rules without hosts', '[[rule]]\n[[rule]]', /line 2: a second rule/],
    ['a path mounted twice', FULL + FULL.slice(FULL.indexOf('[[')), /line 18: .*mounted twice/],
    [
      'a mirror that is not http',
      '[[mount]]\npath = "/"\nmirrors = ["ftp://a/"]',
      /line 3: .*http/,
    ],
    ['broken syntax', '[cache]\nmax_size = 20g', /line 2: not valid TOML/],
    ['a no-break space', '[cache]\nmax_size =\u00a0"1g"', /line 2: .*U\+00A0 is not a plain/],
    ['curly quotes', '[cache]\nmax_size = “1g”', /line 2: .*U\+201C is not a plain/],
    ['endless nesting', `a = ${'['.repeat(5000)}`, /line 1: not valid TOML/],
  ];
  for (const [fault, text, message] of faults) {
    it(`is refused with the line and cause of ${fault}`, () => {
      assert.throws(() => parseSettings(text), { code: 'bad-config', message });
    });
  }

  it('keeps passwords out of its errors', () => {
    for (const value of ['"http://u:secret@a/path"', '"ftp://u:secret@a"', '"http://u:secret@a']) {
      assert.throws(
        () => parseSettings(`[[rule]]\nparents = [${value}]`),
        (error: Error) => !JSON.stringify(error).includes('secret'),
      );
    }
  });

  it('lets --listen replace the address, on the same terms', () => {
    const listen = (address: string) => parseSettings('', { listen: address }).proxy.listen;
    assert.deepEqual(listen('localhost:0'), { host: 'localhost', port: 0 });
    assert.deepEqual(listen('[::1]:80'), { host: '::1', port: 80 });
    assert.deepEqual(listen('3143'), { host: '127.0.0.1', port: 3143 });
    assert.throws(() => listen('[::]:3143'), { message: /without proxy.allow/ });
    assert.throws(() => listen('127.example.org:3143'), { message: /without proxy.allow/ });
    assert.equal(parseSettings(FULL, { listen: '0.0.0.0:1' }).proxy.listen?.port, 1);
  });
});
