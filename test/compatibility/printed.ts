import assert from 'node:assert/strict';
import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { readVectors, VECTORS } from '../nginx/vectors.js';
import { digestHeader, KiB, seededBytes, sha256 } from '../support/bytes.js';
import type { Sandbox } from '../support/cli.js';
import { damage } from '../support/disk.js';
import { startMirror } from '../support/mirror.js';
import { aptTree, IN_RELEASE, publish } from '../support/repository.js';
import { startS3 } from '../support/s3.js';

/** Objects whose keys are data, not field names. */
const MAPS = /\.(variables|byStatus)$/;

/** Beside these, a log record has whatever its event had to say. */
const LOG_DETAIL = /^json daemon logs: \.records\[\]\.(?!(time|level|msg) )/;

const CONFIG =
  '[[rule]]\nhosts = ["example.org", "*.example.org"]\nkey = "site$uri"\ndecrypt = true';

/** Runs every command with `--json`, so that each list has an item, and names the fields printed. */
export async function jsonLines(sandbox: Sandbox): Promise<string[]> {
  const lines: string[] = [];
  const record = (command: string, document: unknown): void => {
    lines.push(...fieldsOf(document).map((field) => `json ${command}: ${field}`));
  };
  const run = async (command: string, args: string[] = [], exit = 0, env = {}) => {
    const outcome = await sandbox.run([...command.split(' '), ...args, '--json'], { env });
    assert.equal(outcome.code, exit, `${command}: ${outcome.stdout}${outcome.stderr}`);
    record(command, outcome.json);
    return outcome.json;
  };

  const [content, other] = [seededBytes(KiB, 1), seededBytes(KiB, 2)];
  const mirror = await startMirror();
  const headers = { 'Cache-Control': 'max-age=3600' };
  const url = mirror.serve('/a', content, { headers });
  const twin = mirror.redirect('/twin', url, { Digest: digestHeader(content) });
  const missing = mirror.url('/missing');
  await writeFile(sandbox.path('local'), other);
  await writeFile(sandbox.path('SUMS'), `${sha256(other)}  local\n${sha256(other)}  absent\n`);
  await writeFile(
    sandbox.path('nginx.conf'),
    'http { server { listen 80; server_name a.org *.b.org c.* ~^d; } server { listen 80; server_name a.org; } }',
  );
  await sandbox.configure(CONFIG);

  await run('daemon start', ['--listen', '127.0.0.1:0']);
  await run('daemon status');
  await run('daemon reload');
  await run('daemon ca');
  await run('fetch', [], 2);
  await run('fetch', [url, twin, missing, '-j', '1'], 3);
  await run('lookup', [twin]);
  await run('lookup', [url, '--digest', sha256(content)]);
  await run('ranges', [mirror.serve('/b', seededBytes(KiB, 3)), '0-9']);
  await run('prefetch', [mirror.serve('/copy', content), missing], 3);
  const { job } = await run('prefetch', [mirror.serve('/later', content), missing, '--detach']);
  await run('jobs wait', [job], 3);
  await run('jobs cancel', [job]);
  await run('jobs list');
  await run('jobs');
  const repository = publish(mirror, '/debian/', aptTree({ 'pool/a.deb': content }));
  await run('mirror', [repository + IN_RELEASE, 'tree']);
  const algorithms = ['sha-256', 'sha-512', 'sha-1', 'md5'].flatMap((name) => ['-a', name]);
  await run('digest', ['local', url, missing, '--add', ...algorithms], 3);
  await run('digest', ['--check', 'SUMS'], 1);

  const [{ template, request }] = readVectors('cache-dir/expected.json');
  const host = request.headers.flatMap((field: string[]) => ['-H', field.join(': ')]);
  const nginx = [...host, '--template', template, '--nginx-cache', `${VECTORS}cache-dir`];
  await run('cache-key', ['http://example.org/a', '--vary', 'Accept', '--levels', '1:2']);
  await run('cache-key', [`http://localhost${request.target}`, ...nginx]);
  await run('inspect-trie', ['x.b.org', '--nginx-conf', 'nginx.conf']);

  await run('cache list');
  await run('cache stats');
  const { env: shared } = await startS3();
  await run('cache push', [], 0, shared);
  await run('cache stats', [], 0, shared);
  await run('daemon status', [], 0, shared);
  await run('lookup', [url], 0, shared);
  await run('cache pin', [url, missing], 1);
  await run('cache unpin', [url, missing], 1);
  await run('cache purge', [url, mirror.url('/b'), missing], 1);
  await run('cache gc');
  await damage(sandbox.cacheDir, content);
  await run('cache verify', [], 1);
  const dashboard = sandbox.start(['dashboard', '--no-open', '--json']);
  await Promise.race([once(dashboard.child.stdout, 'data'), dashboard.outcome]);
  dashboard.child.kill();
  record('dashboard', (await dashboard.outcome).json);
  await run('daemon logs');
  await run('daemon stop');

  const foreground = sandbox.start(['daemon', 'run', '--listen', '127.0.0.1:0', '--json']);
  await Promise.race([once(foreground.child.stdout, 'data'), foreground.outcome]);
  foreground.child.kill();
  record('daemon run', (await foreground.outcome).json);
  const isImplied = (line: string): boolean =>
    lines.some((other) => other.startsWith(line) && /^[ .[]/.test(other.slice(line.length)));
  return lines.filter((line) => !LOG_DETAIL.test(line) && !isImplied(line));
}

/** Each field as a path in jq's manner, with its type unless it is null. */
function fieldsOf(value: unknown, path = ''): string[] {
  if (value === null) return [path];
  if (typeof value !== 'object') return [`${path} ${typeof value}`];
  const children = Array.isArray(value)
    ? value.map((item) => [`${path}[]`, item])
    : Object.entries(value).map(([key, item]) => [`${path}.${MAPS.test(path) ? '*' : key}`, item]);
  if (children.length === 0) return [path + (Array.isArray(value) ? '[]' : '')];
  return children.flatMap(([name, item]) => fieldsOf(item, name));
}
