import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Keyring } from '../../../src/signatures/keyring.js';
import { seededBytes, sha256 } from '../../support/bytes.js';
import { tempDir } from '../../support/cleanup.js';
import { useSandbox } from '../../support/cli.js';
import { startDaemon, type TestDaemon } from '../../support/daemon.js';
import { aptTree, IN_RELEASE, SUITE, type Tree } from '../../support/repository.js';
import { keyringOf, pgpSigner, type PgpSigner } from '../../support/signing.js';
import { differences, startUpstream, sync } from '../../support/tree.js';

const RELEASE = `${SUITE}Release`;
const SIGNATURE = `${SUITE}Release.gpg`;
const { [IN_RELEASE]: text, ...below } = aptTree({ 'pool/a.deb': seededBytes(1000, 1) });
const unsigned: Tree = { ...below, [RELEASE]: text };

describe('an apt suite with only one of InRelease and Release', () => {
  const sandbox = useSandbox({ hostsDaemon: true });
  let signer: PgpSigner;
  let keyring: Keyring;
  let signed: Tree;
  let daemon: TestDaemon;
  let tree: string;

  before(async () => {
    signer = await pgpSigner();
    keyring = await keyringOf(signer);
    signed = { ...unsigned, [SIGNATURE]: await signer.sign(text) };
  });

  beforeEach(async () => {
    [daemon, tree] = await Promise.all([startDaemon(), tempDir()]);
  });

  it('is mirrored by its Release and Release.gpg, offline too', async () => {
    const { root } = await startUpstream(signed);
    const {
      suites: [{ signedBy }],
      warnings,
    } = await sync(daemon, root + IN_RELEASE, tree, { keyring });
    assert.deepEqual([signedBy, warnings, differences(tree, signed)], [signer.id, [], []]);
    assert.ok(!existsSync(join(tree, IN_RELEASE)));

    const second = await tempDir();
    await sync(daemon, root + IN_RELEASE, second, { keyring, offline: true });
    assert.deepEqual(differences(second, signed), []);
  });

  for (const withdrawn of [IN_RELEASE, RELEASE]) {
    it(`does not go back offline to the ${withdrawn} that it had earlier`, async () => {
      const { [IN_RELEASE]: old, ...oldFiles } = aptTree({ 'pool/old.deb': seededBytes(99, 2) });
      const upstream = await startUpstream({ ...oldFiles, [withdrawn]: old });
      await sync(daemon, upstream.root + IN_RELEASE, tree);
      upstream.tree = withdrawn === RELEASE ? { ...below, [IN_RELEASE]: text } : signed;
      await sync(daemon, upstream.root + IN_RELEASE, tree);

      const second = await tempDir();
      const { warnings } = await sync(daemon, upstream.root + IN_RELEASE, second, {
        offline: true,
      });
      assert.deepEqual([warnings, differences(second, upstream.tree)], [[], []]);
    });
  }

  it('is prefetched by its Release', async () => {
    const { root } = await startUpstream(signed);
    const { code } = await sandbox().run(['prefetch', '--repo', root + IN_RELEASE]);
    const { json } = await sandbox().run(['cache', 'list', '--json']);
    const held = json.files.map((file: { sha256: string }) => file.sha256);
    assert.deepEqual(
      [code, held.sort()],
      [
        0,
        Object.values(signed)
          .map((b) => sha256(b))
          .sort(),
      ],
    );
  });

  it('is mirrored by its InRelease when Release is given', async () => {
    const clearSigned = { ...below, [IN_RELEASE]: await signer.clearSign(String(text)) };
    const { root } = await startUpstream(clearSigned);
    const {
      suites: [{ signedBy }],
    } = await sync(daemon, root + RELEASE, tree, { keyring });
    assert.deepEqual([signedBy, differences(tree, clearSigned)], [signer.id, []]);
  });

  it('is refused with a keyring if Release.gpg is missing, or of other bytes', async () => {
    const upstream = await startUpstream(unsigned);
    const attempt = () => sync(daemon, upstream.root + IN_RELEASE, tree, { keyring });
    await assert.rejects(attempt(), { code: 'no-signature' });
    upstream.tree = { ...unsigned, [SIGNATURE]: await signer.sign(Buffer.from('other')) };
    await assert.rejects(attempt(), { code: 'bad-signature' });
    assert.equal(upstream.server.requestsFor('/pub/pool/a.deb').length, 0);
  });

  it('is not taken by its Release when an InRelease is there and fails its signature', async () => {
    const stranger = await pgpSigner();
    const inRelease = await stranger.clearSign(String(text));
    const { root, server } = await startUpstream({ ...signed, [IN_RELEASE]: inRelease });
    await assert.rejects(sync(daemon, root + IN_RELEASE, tree, { keyring }), {
      code: /^(no|bad)-signature$/,
    });
    assert.equal(server.requestsFor(`/pub/${RELEASE}`).length, 0);
  });

  it('comes from the first mirror, which waits for no silent one and blames no other', async () => {
    const [first, silent, last] = await Promise.all(
      [signed, {}, signed].map((t) => startUpstream(t)),
    );
    silent.server.handle(`/pub/${IN_RELEASE}`, () => undefined);
    const options = { bases: [silent.root, last.root], network: { idleTimeoutMs: 200 } };
    const { warnings } = await sync(daemon, first.root + IN_RELEASE, tree, options);
    assert.deepEqual(differences(tree, signed), []);
    assert.equal(silent.server.requestsFor(`/pub/${IN_RELEASE}`).length, 1);
    assert.deepEqual(
      warnings.map((warning) => warning.includes(silent.root)),
      [true],
    );
  });

  it('is reported under the given name if it has neither', async () => {
    const { root } = await startUpstream({});
    await assert.rejects(sync(daemon, root + IN_RELEASE, tree), {
      code: 'http-status',
      message: /InRelease.* 404/,
    });
  });
});
