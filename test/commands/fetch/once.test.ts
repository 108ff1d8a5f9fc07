import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { readFile, stat, writeFile } from 'node:fs/promises';
import { digestHeader, sha256 } from '../../support/bytes.js';
import { useSandbox } from '../../support/cli.js';
import { startMirror, type Mirror } from '../../support/mirror.js';

const body = randomBytes(2 ** 21);

describe('semel fetch never downloads twice', () => {
  const sandbox = useSandbox({ hostsDaemon: true });
  let site: Mirror;
  let mirror: Mirror;
  beforeEach(async () => {
    [site, mirror] = await Promise.all([startMirror(), startMirror()]);
  });

  async function fetch(url: string, output: string, ...flags: string[]) {
    const { code, json } = await sandbox().run(['fetch', url, '-o', output, '--json', ...flags]);
    assert.equal(code, 0, JSON.stringify(json));
    assert.equal(json.files[0].sha256, sha256(await readFile(sandbox().path(output))));
    return json.files[0];
  }

  it('when a redirector changes mirror', async () => {
    const urls = [site.serve('/f', body), mirror.serve('/f', body)];
    const button = site.redirect('/download', urls, { Digest: digestHeader(body) });
    const [first, second] = [await fetch(button, 'a'), await fetch(button, 'b')];
    assert.deepEqual(
      [first.status, first.networkBytes, first.verified],
      ['downloaded', body.length, true],
    );
    assert.deepEqual(
      [second.status, second.networkBytes, second.sha256],
      ['digest-hit', 0, sha256(body)],
    );
    assert.deepEqual([site.bytesSent, mirror.requests.length], [body.length, 0]);
  });

  it('when five commands ask at once for five URLs with one checksum', async () => {
    const slowly = { pace: body.length };
    const fetches = [...'abcde'].map((name) =>
      fetch(site.serve(`/${name}/f`, body, slowly), name, '--checksum', sha256(body)),
    );
    for (const file of await Promise.all(fetches)) assert.equal(file.sha256, sha256(body));
    assert.equal(site.bytesSent, body.length);
  });

  it('when two commands ask at once, and neither calls the file cached', async () => {
    const url = site.serve('/f', body, { pace: body.length / 3 });
    const runs = await Promise.all(
      ['a', 'b'].map((name) => sandbox().run(['fetch', url, '-o', name])),
    );
    const said = runs.map(({ stdout }) => stdout).join('');
    assert.match(said, /received 2\.0 MiB \(hit: joined a transfer of the same URL\)/);
    assert.doesNotMatch(said, /already cached/);
    assert.equal(site.bytesSent, body.length);
  });

  it('when a URL has only an ETag, unless the file has changed', async () => {
    const url = site.serve('/f', body);
    await fetch(url, 'f');
    assert.equal((await fetch(url, 'f')).status, 'revalidated');
    assert.equal(site.bytesSent, body.length);
    const changed = randomBytes(body.length);
    site.serve('/f', changed);
    assert.equal((await fetch(url, 'f')).sha256, sha256(changed));
  });

  it('when the file was added from disk or from a pipe', async () => {
    const piped = randomBytes(100_000);
    await writeFile(sandbox().path('stick'), body);
    await sandbox().run(['digest', '--add', 'stick', '-'], { input: piped });
    for (const bytes of [body, piped]) {
      const file = await fetch(site.serve('/f', bytes), 'f', '--checksum', sha256(bytes));
      assert.equal(file.status, 'digest-hit');
    }
    assert.equal(site.requests.length, 0);
  });

  it('when the destination already has the digest, which is left alone and cached', async () => {
    await writeFile(sandbox().path('f'), body);
    const before = await stat(sandbox().path('f'));
    await fetch(site.serve('/f', body), 'f', '--checksum', sha256(body));
    const after = await stat(sandbox().path('f'));
    assert.deepEqual([after.ino, after.mtimeMs, site.bytesSent], [before.ino, before.mtimeMs, 0]);
    assert.equal((await sandbox().run(['lookup', sha256(body)])).code, 0);
  });

  it('when digest has hashed the URL before', async () => {
    const url = site.serve('/f', body);
    const { stdout } = await sandbox().run(['digest', url, '-a', 'sha-256', '-a', 'md5']);
    assert.ok(stdout.startsWith(`${sha256(body)}  ${url}\n`));
    const closing = (await sandbox().run(['fetch', url])).stdout;
    assert.match(closing, /^✔ f {2}already cached, 2\.0 MiB \(revalidated/);
    assert.equal(site.bytesSent, body.length);
  });
});
