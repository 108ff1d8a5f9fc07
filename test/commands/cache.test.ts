import assert from 'node:assert/strict';
import { chmod, mkdir, utimes, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { KiB, seededBytes, sha256 } from '../support/bytes.js';
import { useSandbox } from '../support/cli.js';
import { storedFiles } from '../support/disk.js';
import { startMirror } from '../support/mirror.js';

const iso = seededBytes(300 * KiB, 'iso');
const zip = seededBytes(100 * KiB, 'zip');

describe('semel cache', () => {
  const sandbox = useSandbox({ hostsDaemon: true });
  const cache = (...args: string[]) => sandbox().run(['cache', ...args]);
  const listed = async (...args: string[]) => (await cache('list', '--json', ...args)).json.files;

  async function fill() {
    const origin = await startMirror();
    const urls = [
      origin.serve('/pub/a.iso', iso),
      `${origin.serve('/pub/b.zip', zip)}?token=secret`,
    ];
    await sandbox().run(['fetch', ...urls]);
    return { origin, urls };
  }

  it('lists what is held, by glob, without secrets', async () => {
    const { urls } = await fill();

    assert.deepEqual(
      (await listed('*.iso')).map((file) => [file.sha256, file.size, file.urls]),
      [[sha256(iso), iso.length, [urls[0]]]],
    );
    const { stdout } = await cache('list', 'http://*/pub/*');
    assert.match(stdout, /b\.zip\?token=\*\*\*[^]*2 files, 400 KiB/);
  });

  it('leads its statistics with the bytes saved, and remembers them', async () => {
    const { origin, urls } = await fill();
    await sandbox().run(['fetch', urls[0]]);
    await sandbox().run(['fetch', origin.url('/elsewhere/b.zip'), '--checksum', sha256(zip)]);
    await sandbox().run(['prefetch', urls[0]]);
    await sandbox().run(['daemon', 'stop']);

    const { savedByReason, networkBytes } = (await cache('stats', '--json')).json;
    assert.deepEqual(
      [savedByReason.revalidated, savedByReason['digest-hit'], networkBytes],
      [iso.length, zip.length, origin.bytesSent],
    );
    assert.match(
      (await cache('stats')).stdout,
      /^400 KiB saved.*\nReason.*\ndigest-hit +100 KiB.*\nrevalidated +300 KiB.*\n\n +downloaded/,
    );
  });

  it('gives no table of reasons before anything is saved', async () => {
    await fill();

    assert.match((await cache('stats')).stdout, /^0 B saved\n +downloaded +400 KiB\n/);
  });

  it('drops what verify finds damaged', async () => {
    await fill();
    const blob = (await storedFiles(sandbox().cacheDir)).find((path) =>
      path.endsWith(sha256(iso)),
    )!;
    await chmod(blob, 0o600);
    await writeFile(blob, Buffer.alloc(iso.length));
    await utimes(blob, 0, 0);

    const { code, json } = await cache('verify', '--json');
    assert.deepEqual(
      [code, json.checked, json.damaged.map((file) => file.sha256)],
      [1, 2, [sha256(iso)]],
    );
    assert.equal((await cache('verify')).code, 0);
  });

  it('purges a URL with its ranges and its mirror, but not a blob that another URL has', async () => {
    const { origin, urls } = await fill();
    const [partial, copy] = [
      origin.serve('/big', seededBytes(900 * KiB)),
      origin.serve('/copy.iso', iso),
    ];
    const button = origin.redirect('/button', origin.serve('/mirror/c', seededBytes(10, 'c')));
    await sandbox().run(['ranges', partial, '0-9', '800000-800009']);
    await sandbox().run(['fetch', copy, button]);

    const { json } = await cache('purge', '--json', partial, urls[0], button);
    assert.deepEqual([json.freedBytes, json.kept.length], [30, 1]);
    assert.equal((await sandbox().run(['lookup', urls[0]])).code, 1);
    await cache('purge', `sha256:${sha256(iso)}`);
    assert.deepEqual(
      (await listed()).map((file) => file.sha256),
      [sha256(zip)],
    );
    assert.deepEqual([(await cache('purge', '*.deb')).code, (await cache('purge')).code], [1, 2]);
    await cache('purge', '--all');
    assert.deepEqual(await storedFiles(sandbox().cacheDir), []);
  });

  it('keeps what is pinned through a smaller max_size, and collects stray files', async () => {
    await fill();
    await cache('pin', '*.iso');
    await sandbox().configure('[cache]\nmax_size = "1k"');
    await sandbox().run(['daemon', 'reload']);
    assert.deepEqual(
      (await listed()).map((file) => [file.sha256, file.pinned]),
      [[sha256(iso), true]],
    );

    await mkdir(join(sandbox().cacheDir, 'blobs/00'), { recursive: true });
    await writeFile(join(sandbox().cacheDir, 'blobs/00', '0'.repeat(64)), 'stray');
    await cache('unpin', '--all');
    assert.equal((await cache('gc', '--json')).json.strayFiles, 1);
    assert.deepEqual(await storedFiles(sandbox().cacheDir), []);
  });

  it('takes a digest as its table shows it, and a name as it is saved', async () => {
    const { origin } = await fill();
    const url = origin.serve('/na%C3%AFve%20name.txt', seededBytes(10));
    await sandbox().run(['fetch', url]);
    const [shown] = /[\da-f]{12}/.exec((await cache('list', '*.iso')).stdout)!;

    for (const target of [shown, sha256(iso)]) {
      assert.deepEqual(
        (await listed(target)).map((file) => file.sha256),
        [sha256(iso)],
      );
    }
    assert.deepEqual(
      (await listed('naïve n*')).flatMap((file) => file.urls),
      [url],
    );
    assert.equal((await cache('purge', shown, 'naïve name.txt')).code, 0);
    assert.deepEqual(
      (await listed()).map((file) => file.sha256),
      [sha256(zip)],
    );
  });

  it('push --pending says that no upload is waiting, rather than that none was made', async () => {
    const env = {
      SEMEL_SHARED: 's3://team/semel',
      AWS_ENDPOINT_URL: (await startMirror()).url('/'),
      AWS_ACCESS_KEY_ID: 'id',
      AWS_SECRET_ACCESS_KEY: 'secret',
    };
    const { stdout } = await sandbox().run(['cache', 'push', '--pending'], { env });
    assert.equal(stdout, 'no uploads are waiting for s3://team/semel\n');
  });
});
