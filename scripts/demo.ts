import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { paint } from '../src/cli/terminal.js';
import { formatSize } from '../src/formats/units.js';
import { digestHeader, MiB } from '../test/support/bytes.js';
import { cleanUp } from '../test/support/cleanup.js';
import { BIN, Sandbox } from '../test/support/cli.js';
import { startMirror } from '../test/support/mirror.js';

const body = randomBytes(24 * MiB);

const sandbox = await Sandbox.create();
const [redirector, ...mirrors] = await Promise.all([startMirror(), startMirror(), startMirror()]);
const urls = mirrors.map((mirror) => mirror.serve('/pub/disk.iso', body, { pace: 8 * MiB }));
const button = redirector.redirect('/download/disk.iso', urls, { Digest: digestHeader(body) });

async function pressButton(mirrorName: string, output: string): Promise<void> {
  const before = mirrors.map(({ bytesSent }) => bytesSent);
  const args = ['fetch', button, '-o', output];
  console.log(`\n${paint('dim', `# This time the button leads to mirror ${mirrorName}.`)}`);
  console.log(paint('bold', `$ semel ${args.join(' ')}`));
  const { TERM, NO_COLOR } = process.env;
  const env = {
    TERM,
    NO_COLOR,
    SEMEL_CACHE_DIR: sandbox.cacheDir,
    SEMEL_CONFIG_DIR: sandbox.configDir,
  };
  const child = spawn(process.execPath, [BIN, ...args], {
    cwd: sandbox.workDir,
    env,
    stdio: 'inherit',
  });
  const [code] = await once(child, 'close');
  if (code !== 0 || !body.equals(await readFile(sandbox.path(output)))) {
    throw new Error(`${output} did not arrive intact`);
  }
  const [a, b] = mirrors.map(({ bytesSent }, index) => formatSize(bytesSent - before[index]));
  console.log(`By their own count, mirror A sent ${a} and mirror B sent ${b}.`);
}

// Ctrl-C reaches the command too. It then fails, and the cleaning up below still runs.
process.on('SIGINT', () => undefined);
try {
  console.log(
    `A download button redirects to two mirrors in turn, and announces the file's digest.`,
  );
  console.log(`  button    ${button}\n  mirror A  ${urls[0]}\n  mirror B  ${urls[1]}`);
  await pressButton('A', 'first.iso');
  await pressButton('B', 'second.iso');
  const total = formatSize(mirrors.reduce((sum, { bytesSent }) => sum + bytesSent, 0));
  console.log(`\nTwo intact copies of ${formatSize(body.length)} cost ${total} of traffic.`);
} catch (error) {
  console.error(`The demo stopped: ${String(error)}`);
  process.exitCode = 1;
} finally {
  await sandbox.close();
  await cleanUp();
}
