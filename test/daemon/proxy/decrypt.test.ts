import assert from 'node:assert/strict';
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFile, stat, writeFile } from 'node:fs/promises';
import { connect, createServer, type AddressInfo } from 'node:net';
import tls from 'node:tls';
import { parseSettings } from '../../../src/daemon/config/load.js';
import { Authority } from '../../../src/daemon/proxy/tls/authority.js';
import type { AuthorityResult } from '../../../src/protocol/daemon.js';
import { digestHeader, KiB, seededBytes } from '../../support/bytes.js';
import { CA_FILE, startMirror, type Mirror } from '../../support/mirror.js';
import { MIRROR_CA, ProxyClient } from '../../support/proxy-client.js';
import { startProxy } from '../../support/proxy.js';

const file = seededBytes(100 * KiB);
const fresh = { headers: { 'Cache-Control': 'max-age=600' } };
const rule = (hosts: string[]): string =>
  `[[rule]]\nhosts = ${JSON.stringify(hosts)}\ndecrypt = true\n`;

/** Three TLS mirrors, at 127.0.0.1 to 127.0.0.3, and a proxy that decrypts `hosts`. */
async function office(hosts: string[]) {
  const mirrors: Mirror[] = [];
  for (const n of [1, 2, 3]) mirrors.push(await startMirror({ tls: true, host: `127.0.0.${n}` }));
  const ports = `[proxy]\nconnect_ports = [443, ${mirrors.map(({ port }) => port)}]\n`;
  const proxy = await startProxy(ports + rule(hosts), { cacert: CA_FILE });
  const { daemon } = proxy;
  return {
    daemon,
    mirrors,
    urls: mirrors.map((mirror) => mirror.serve('/f', file, fresh)),
    certify: (renew = false) => daemon.control.call<AuthorityResult>('/v1/ca', { renew }),
    trusting: (ca: string) => new ProxyClient(proxy.port, ca),
    decrypt: (others: string[]) => daemon.configure(ports + rule(others)),
  };
}

/** Whether a client that trusts the authority would accept what a thief signs with its key. */
async function couldSignFor(
  host: string,
  { keyFile, certificate }: AuthorityResult,
): Promise<boolean> {
  const key = await readFile(keyFile, 'utf8');
  const own = new X509Certificate(key).toString();
  const stolen = new Authority({ key, certificate: own }, own);
  const secureContext = await stolen.contextFor(host);
  const server = createServer((socket) => {
    new tls.TLSSocket(socket, { isServer: true, secureContext }).on('error', () => undefined);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const socket = connect((server.address() as AddressInfo).port, '127.0.0.1');
  const client = tls.connect({ socket, host, ca: certificate, rejectUnauthorized: false });
  await once(client, 'secureConnect');
  client.destroy();
  server.close();
  return client.authorized;
}

async function holdsKeyOf({ keyFile, certificate }: AuthorityResult): Promise<boolean> {
  const keys = (await readFile(keyFile, 'utf8')).split(/(?=-----BEGIN PRIVATE)/);
  return keys.some((key) =>
    new X509Certificate(certificate).checkPrivateKey(createPrivateKey(key)),
  );
}

describe('decrypt = true', () => {
  it('caches the hosts that it names, and leaves the others their own certificates', async () => {
    const { mirrors, urls, certify, trusting } = await office(['127.0.0.1']);
    const client = trusting((await certify()).certificate);
    assert.deepEqual((await client.get(urls[0])).bytes, file);
    assert.equal((await client.get(urls[0])).word, 'hit');
    assert.equal(mirrors[0].bytesSent, file.length);
    const tunnelled = await trusting(MIRROR_CA).get(urls[1]);
    assert.deepEqual([tunnelled.bytes, tunnelled.word], [file, undefined]);
  });

  it('makes a download button over two https mirrors cost one download', async () => {
    const { mirrors, urls, certify, trusting } = await office([
      '127.0.0.1',
      '127.0.0.2',
      '127.0.0.3',
    ]);
    const client = trusting((await certify()).certificate);
    const button = mirrors[0].redirect('/get', urls.slice(1), { Digest: digestHeader(file) });
    assert.deepEqual((await client.follow(button)).bytes, file);
    assert.equal((await client.get(button)).headers.location, urls[1]);
    assert.deepEqual((await client.follow(button)).bytes, file);
    assert.equal(mirrors[1].bytesSent + mirrors[2].bytesSent, file.length);
  });

  it('keeps one authority, whose key only its owner can read', async () => {
    const { daemon, certify } = await office(['127.0.0.1']);
    const first = await certify();
    assert.equal((await stat(first.keyFile)).mode & 0o777, 0o600);
    assert.doesNotMatch(first.certificate, /PRIVATE/);
    assert.equal(await holdsKeyOf(first), false);
    await daemon.restart();
    assert.deepEqual(await certify(), first);
  });

  const constraints: [string[], string[], string[]][] = [
    [
      ['dl.example.org', '*.cdn.example.net'],
      ['dl.example.org', 'a.cdn.example.net'],
      ['example.org', 'xdl.example.org', '192.0.2.1', '2001:db8::1'],
    ],
    [
      ['192.0.2.1', '[2001:db8::1]'],
      ['192.0.2.1', '2001:db8::1'],
      ['192.0.2.2', 'example.org'],
    ],
  ];
  for (const [hosts, permitted, others] of constraints) {
    it(`has an authority for ${hosts.join(' and ')} that is good for nothing else`, async () => {
      const authority = await (await office(hosts)).certify();
      assert.equal(authority.isNew, false);
      for (const host of permitted) assert.ok(await couldSignFor(host, authority), host);
      for (const host of others) assert.ok(!(await couldSignFor(host, authority)), host);
    });
  }

  it('tunnels a new host until its certificate has been asked for, and the old one stays good', async () => {
    const { daemon, urls, certify, trusting, decrypt } = await office(['127.0.0.1']);
    const old = await certify();
    await decrypt(['127.0.0.1', '127.0.0.2']);
    assert.match(
      String((await daemon.services.reload()).warnings),
      /127\.0\.0\.2.*semel daemon ca/,
    );
    assert.equal((await trusting(MIRROR_CA).get(urls[1])).word, undefined);
    const next = await certify();
    assert.deepEqual([next.isNew, next.hosts], [true, ['127.0.0.1', '127.0.0.2']]);
    assert.equal((await trusting(next.certificate).get(urls[1])).word, 'downloaded');
    assert.equal((await trusting(old.certificate).get(urls[0])).word, 'downloaded');
    await daemon.restart();
    assert.equal((await trusting(next.certificate).get(urls[0])).word, 'hit');
  });

  it('drops the key of a root that signed for servers itself, and its clients go on', async () => {
    const { daemon, urls, certify, trusting, decrypt } = await office(['127.0.0.1']);
    const { pem } = await Authority.create({
      name: 'semel proxy',
      days: 3650,
      permitted: ['127.0.0.1'],
    });
    await writeFile((await certify()).keyFile, pem.key + pem.certificate);
    await daemon.restart();
    assert.equal((await trusting(pem.certificate).get(urls[0])).word, 'downloaded');
    const migrated = await certify();
    assert.deepEqual([migrated.certificate, migrated.isNew], [pem.certificate, false]);
    assert.equal(await holdsKeyOf(migrated), false);
    await decrypt(['127.0.0.1', '127.0.0.2']);
    const next = await certify();
    for (const root of [pem.certificate, next.certificate])
      assert.equal((await trusting(root).get(urls[0])).word, 'hit');
  });

  it('gets a new key on request, also in place of a damaged one', async () => {
    const { daemon, urls, certify, trusting } = await office(['127.0.0.1']);
    const old = await certify();
    await writeFile(old.keyFile, 'junk');
    await daemon.restart();
    assert.deepEqual((await trusting(MIRROR_CA).get(urls[0])).bytes, file);
    await assert.rejects(certify(), { hint: /--renew/ });
    const next = await certify(true);
    assert.deepEqual((await trusting(next.certificate).get(urls[0])).bytes, file);
    await assert.rejects(trusting(old.certificate).get(urls[0]));
  });

  it('warns before its certificate expires, and then issues another', async () => {
    const { daemon, certify } = await office(['127.0.0.1']);
    daemon.advance(Date.parse((await certify()).expiresAt) - Date.now() - 86_400_000);
    assert.match(String((await daemon.services.reload()).warnings), /valid until/);
    assert.equal((await certify()).isNew, true);
  });

  it('is refused for hosts that an authority cannot be limited to', async () => {
    for (const host of ['mirror.*', '~^dl'])
      assert.throws(() => parseSettings(rule([host])), /line 2: .*cannot be limited to/);
    assert.throws(() => parseSettings('[[rule]]\ndecrypt = true'), /decrypt needs hosts/);
    const { daemon } = await startProxy();
    await assert.rejects(daemon.control.call('/v1/ca', {}), /no rule decrypts/);
  });
});
