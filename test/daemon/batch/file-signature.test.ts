import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseMetalink } from '../../../src/formats/metalink/parse.js';
import { describedSpec } from '../../../src/protocol/files.js';
import type { Keyring } from '../../../src/signatures/keyring.js';
import { assertDelivered } from '../../support/assertions.js';
import { KiB, seededBytes, sha256 } from '../../support/bytes.js';
import { described, meta4 } from '../../support/metalink.js';
import { gate } from '../../support/mirror.js';
import { startScene } from '../../support/scene.js';
import { keyringOf, minisignSigner, pgpSigner, type PgpSigner } from '../../support/signing.js';

const FILE = seededBytes(200 * KiB);
const FORGED = seededBytes(200 * KiB, 2);
const FRESH = { headers: { 'Cache-Control': 'max-age=600' } };

describe('a fetch with a keyring', () => {
  let signer: PgpSigner;
  let keyring: Keyring;
  let signature: Buffer;
  before(async () => {
    signer = await pgpSigner();
    keyring = await keyringOf(signer);
    signature = await signer.sign(FILE);
  });

  it('finds the signature under any of its usual names, and keeps the query', async () => {
    const [daemon, mirror] = await startScene();
    const minisign = minisignSigner();
    const keyring = await keyringOf(signer, minisign);
    mirror.serve('*', Buffer.from('<html>Not here</html>'));
    for (const ending of ['asc', 'sig', 'gpg', 'sign', 'minisig']) {
      const by = ending === 'minisig' ? minisign : signer;
      mirror.serve(`/${ending}/f.${ending}`, await by.sign(FILE));
      const result = await daemon.fetch(`${mirror.serve(`/${ending}/f`, FILE)}?t=1`, { keyring });
      assertDelivered(result, FILE);
      assert.deepEqual([result.signedBy, result.verified], [by.id, true]);
      assert.equal(mirror.requests.at(-1)!.target, `/${ending}/f.${ending}?t=1`);
    }
  });

  it('delivers no byte of a file that is forged or unsigned, not even to a stream', async () => {
    const [daemon, mirror] = await startScene();
    mirror.serve('/forged.asc', signature);
    for (const [path, code] of [
      ['/forged', 'bad-signature'],
      ['/unsigned', 'no-signature'],
    ] as const) {
      for (const deliver of ['file', 'stream'] as const) {
        const result = await daemon.fetch(mirror.serve(path, FORGED), {
          keyring,
          deliver,
          pin: true,
        });
        assert.deepEqual([result.error?.code, result.bytes.length], [code, 0]);
      }
    }
    assert.ok((await daemon.list()).files.every(({ pinned }) => !pinned));
  });

  it('gets the signature while the file is arriving', async () => {
    const [daemon, mirror] = await startScene();
    const asked = gate();
    mirror.serve('/f.asc', signature, () => (asked.open(), {}));
    const url = mirror.serve('/f', FILE, { stall: { after: 100 * KiB, until: asked } });
    assert.equal((await daemon.fetch(url, { keyring })).signedBy, signer.id);
    assert.deepEqual([mirror.requests.length, mirror.bytesFor('/f')], [2, FILE.length]);
  });

  it('reports a failed download without waiting for its signature', async () => {
    const [daemon, mirror] = await startScene();
    const asked = gate();
    mirror.serve('/f.asc', signature, () => (asked.open(), { gate: gate() }));
    const url = mirror.serve('/f', FILE, { stall: { after: 100 * KiB, until: asked } });
    const { error } = await daemon.fetch(url, { keyring, checksum: sha256(FORGED) });
    assert.deepEqual([error?.code, mirror.requestsFor('/f.asc').length], ['digest-mismatch', 1]);
  });

  for (const signed of ['first', 'repaired'] as const) {
    it(`judges the repaired file when the signature is of the ${signed} bytes`, async () => {
      const [daemon, bad, good] = await startScene();
      const flipped = Buffer.from(FILE);
      flipped[0] ^= 1;
      const ending = sleep(600);
      const urls = [
        bad.serve('/f', flipped, { stall: { after: FILE.length - 1, until: ending } }),
        good.serve('/f', FILE, { gate: ending.then(() => sleep(100)) }),
      ];
      const given = (signed === 'first' ? await signer.sign(flipped) : signature).toString(
        'base64',
      );
      const spec = { ...described(FILE, urls), keyring, signature: given };
      const { signedBy, error } = await daemon.fetch(undefined, spec);
      assert.equal(signedBy ?? error?.code, signed === 'first' ? 'bad-signature' : signer.id);
      assert.ok(bad.bytesFor('/f') >= FILE.length);
    });
  }

  it('checks a hit like a download, also offline', async () => {
    const [daemon, mirror] = await startScene();
    const url = mirror.serve('/f', FILE, FRESH);
    mirror.serve('/f.sig', signature, FRESH);
    assert.equal((await daemon.fetch(url)).signedBy, undefined);
    assert.equal((await daemon.fetch(url, { keyring })).signedBy, signer.id);
    await mirror.stop();
    assert.equal((await daemon.fetch(url, { keyring, offline: true })).signedBy, signer.id);
    const stranger = { keyring: await keyringOf(await pgpSigner()), offline: true };
    for (const checksum of [undefined, sha256(FILE)])
      assert.equal(
        (await daemon.fetch(url, { ...stranger, checksum })).error?.code,
        'bad-signature',
      );
    assert.equal(mirror.bytesFor('/f'), FILE.length);
  });

  it('looks for no other signature than one that is given', async () => {
    const [daemon, mirror] = await startScene();
    const url = mirror.serve('/f', FILE);
    mirror.serve('/f.asc', signature);
    const given = (bytes: Buffer) =>
      daemon.fetch(url, { keyring, signature: bytes.toString('base64') });
    assert.equal((await given(signature)).signedBy, signer.id);
    assert.equal((await given(await signer.sign(FORGED))).error?.code, 'bad-signature');
    assert.equal(mirror.requestsFor('/f.asc').length, 0);
  });

  it('takes a file that is clear-signed', async () => {
    const [daemon, mirror] = await startScene();
    const document = await signer.clearSign('text\n');
    const result = await daemon.fetch(mirror.serve('/InRelease', document), { keyring });
    assertDelivered(result, document);
    assert.equal(result.signedBy, signer.id);
  });

  it("believes a Metalink's signature, and not its hash", async () => {
    const [daemon, mirror] = await startScene();
    const element = `<signature mediatype="application/pgp-signature">${signature}</signature>`;
    for (const [file, signedBy] of [
      [FILE, signer.id],
      [FORGED, undefined],
    ] as const) {
      const path = `/${sha256(file)}`;
      const document = String(meta4(file, [mirror.serve(path, file)])).replace(
        '</file>',
        `${element}</file>`,
      );
      const [listed] = await parseMetalink(Readable.from([Buffer.from(document)]), 'f.meta4');
      const result = await daemon.fetch(undefined, { ...describedSpec(listed!), keyring });
      assert.deepEqual(
        [result.signedBy, result.error?.code],
        [signedBy, signedBy ? undefined : 'bad-signature'],
      );
    }
  });

  it('finds the signature in a Metalink that a URL leads to, or beside its mirror', async () => {
    const [daemon, mirror] = await startScene();
    const element = `<signature mediatype="application/pgp-signature">${signature}</signature>`;
    const listing = (path: string, file = FILE) =>
      String(meta4(file, [mirror.serve(path, file, FRESH)]));
    mirror.serve('/beside.asc', signature);
    const documents = [
      [listing('/within').replace('</file>', `${element}</file>`), signer.id],
      [listing('/beside'), signer.id],
      [listing('/forged', FORGED).replace('</file>', `${element}</file>`), 'bad-signature'],
    ] as const;
    for (const [index, [document, outcome]] of documents.entries()) {
      const url = mirror.serve(`/${index}.meta4`, Buffer.from(document), FRESH);
      for (let round = 0; round < 2; round++) {
        const { signedBy, error } = await daemon.fetch(url, { keyring });
        assert.equal(signedBy ?? error?.code, outcome);
      }
    }
  });

  it("asks the next mirror for the signature, and gives no Metalink's mirror the user's login", async () => {
    const [daemon, first, second] = await startScene();
    second.serve('/f.asc', signature);
    const spec = described(FILE, [first.serve('/f', FILE), second.serve('/f', FILE)]);
    const network = { headers: [['Authorization', 'Bearer secret'] as const] };
    assert.equal(
      (await daemon.fetch(undefined, { ...spec, keyring, network })).signedBy,
      signer.id,
    );
    assert.ok(
      [...first.requests, ...second.requests].every(({ headers }) => !headers.authorization),
    );
  });

  it("sends the user's login for the signature as for the file", async () => {
    const [daemon, mirror] = await startScene();
    mirror.serve('/f.asc', signature);
    const network = { headers: [['Authorization', 'Bearer secret'] as const] };
    await daemon.fetch(mirror.serve('/f', FILE), { keyring, network });
    assert.equal(mirror.requestsFor('/f.asc')[0]!.headers.authorization, 'Bearer secret');
  });

  it('passes over a neighbour of more than 1 MiB', async () => {
    const [daemon, mirror] = await startScene();
    mirror.serve('/f.asc', Buffer.concat([signature, Buffer.alloc(1024 * KiB, '\n')]));
    const { error } = await daemon.fetch(mirror.serve('/f', FILE), { keyring });
    assert.equal(error?.code, 'no-signature');
  });
});
