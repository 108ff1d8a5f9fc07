import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { digestHeader, MiB, seededBytes } from '../support/bytes.js';
import { tempDir } from '../support/cleanup.js';
import { CA_FILE, startMirror } from '../support/mirror.js';
import { mountConfig, startProxy } from '../support/proxy.js';

const file = seededBytes(4 * MiB);
const fresh = { headers: { 'Cache-Control': 'max-age=600' } };

/** Each writes or resumes the file `out`, reads no configuration and tries once. */
const CLIENTS = {
  curl: ['-q', '-sSfL', '-C-', '--cacert', CA_FILE, '-o', 'out'],
  wget: ['--no-config', '-nv', '-t1', '-c', `--ca-certificate=${CA_FILE}`, '-O', 'out'],
  aria2c: ['--no-conf', '-m1', '-c', '-x4', '-k1M', `--ca-certificate=${CA_FILE}`, '-o', 'out'],
};

for (const [program, options] of Object.entries(CLIENTS)) {
  async function download(url: string, how: { proxy?: string; held?: Buffer }): Promise<Buffer> {
    const cwd = await tempDir();
    if (how.held) await writeFile(join(cwd, 'out'), how.held);
    const env = {
      PATH: process.env.PATH,
      HOME: cwd,
      http_proxy: how.proxy,
      https_proxy: how.proxy,
    };
    await promisify(execFile)(program, [...options, url], { cwd, env, timeout: 30_000 });
    return readFile(join(cwd, 'out'));
  }

  describe(`${program} through semel`, () => {
    it('is sent to two mirrors, and the file crosses the link once', async () => {
      const [{ url: proxy }, redirector] = [await startProxy(), await startMirror()];
      const mirrors = [await startMirror(), await startMirror()];
      const locations = mirrors.map((mirror) => mirror.serve('/f', file, fresh));
      const url = redirector.redirect('/get', locations, { Digest: digestHeader(file) });
      assert.ok((await download(url, { proxy })).equals(file));
      const sent = mirrors.map(({ bytesSent }) => bytesSent);
      assert.ok((await download(url, { proxy })).equals(file));
      assert.deepEqual(
        mirrors.map(({ bytesSent }) => bytesSent),
        sent,
      );
      assert.equal(sent[1], 0);
    });

    it('resumes from a mount', async () => {
      const mirror = await startMirror();
      const proxy = await startProxy(mountConfig('/m/', [mirror.url('/')]));
      mirror.serve('/f', file, fresh);
      await proxy.get('/m/f');
      assert.ok((await download(`${proxy.url}/m/f`, { held: file.subarray(0, MiB) })).equals(file));
      assert.equal(mirror.bytesSent, file.length);
    });

    it('tunnels to an https server', async () => {
      const mirror = await startMirror({ tls: true });
      const proxy = await startProxy(`[proxy]\nconnect_ports = [${mirror.port}]`);
      assert.ok((await download(mirror.serve('/f', file), { proxy: proxy.url })).equals(file));
      assert.ok((await proxy.daemon.stats()).tunnelledBytes >= file.length);
    });

    it('fails on a body that misses its digest', async () => {
      const [{ url: proxy }, mirror] = [await startProxy(), await startMirror()];
      const url = mirror.serve('/f', file, {
        flip: 5,
        headers: { ...fresh.headers, Digest: digestHeader(file) },
      });
      await assert.rejects(download(url, { proxy }), { killed: false });
    });
  });
}
