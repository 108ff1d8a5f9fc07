import assert from 'node:assert/strict';
import { readFile, writeFile } from 'node:fs/promises';
import { PACKAGE_ROOT } from '../../src/protocol/build.js';
import { useSandbox } from '../support/cli.js';

describe('the command line', () => {
  const sandbox = useSandbox();

  it('answers bad usage with one line, a hint and exit code 2, or with JSON', async () => {
    for (const args of [['fecth'], ['daemon', 'strat'], ['fetch'], ['lookup', 'a.b', '--nope']]) {
      const [text, { json, code }] = await Promise.all([
        sandbox().run(args),
        sandbox().run([...args, '--json']),
      ]);
      assert.match(text.stderr, /^error: .+\n hint: .*--help.*\n$/);
      assert.deepEqual([text.code, text.stdout, code, json.error.code], [2, '', 2, 'usage']);
    }
  });

  it('names the command or flag that was probably meant', async () => {
    const cases: [string[], RegExp][] = [
      [['fecth', 'https://example.org/f'], /"fecth" is not[^]*`semel fetch`/],
      [['daemon', 'stauts'], /`semel daemon status`/],
      [['purge', '--all'], /`semel cache purge`/],
      [['https://me:secret@example.org/f'], /^(?![^]*secret)[^]*`semel fetch URL`/],
      [['mirror', 'https://example.org/a.db', 'd', '--arch', 'a', 'b'], /--arch before each/],
      [['mirror', '--arch', 'a', 'https://example.org/a.db', 'd', 'extra'], /hint: See/],
      [['fetch', 'https://example.org/f', '-o', 'new/'], /new\/: its slash names a directory/],
      [['mirror', 'https://example.org/a.db'], /missing the dir/],
      [['daemon', 'restart'], /`semel daemon stop`, and then/],
      [['cache', 'ls'], /nearest is `semel cache list`/],
      [['cache', 'rm'], /nearest is `semel cache purge`/],
      [['lookup', 'a.b', '--digets'], /nearest is --digest/],
    ];
    for (const [args, said] of cases) assert.match((await sandbox().run(args)).stderr, said);
  });

  it('takes --json before the command too', async () => {
    assert.equal((await sandbox().run(['--json', 'daemon', 'status'])).json.running, false);
    const { json } = await sandbox().run(['--json', 'digest', '--', '-'], { input: 'a' });
    assert.equal(json.files[0].size, 1);
  });

  it('never takes an argument from standard input', async () => {
    const manifest = JSON.parse(await readFile(`${PACKAGE_ROOT}oclif.manifest.json`, 'utf8'));
    for (const id of Object.keys(manifest.commands)) {
      const file = `../../src/commands/${id.replaceAll(':', '/')}`;
      const { default: command } = await import(`${file}.js`).catch(
        () => import(`${file}/index.js`),
      );
      for (const [name, argument] of Object.entries<{ ignoreStdin?: boolean }>(command.args)) {
        assert.ok(argument.ignoreStdin, `${id}: ${name} needs ignoreStdin`);
      }
      for (const [name, flag] of Object.entries<Record<string, unknown>>(command.flags ?? {})) {
        assert.ok(!flag.multiple || flag.multipleNonGreedy, `${id}: --${name} swallows arguments`);
      }
    }
    assert.equal((await sandbox().run(['lookup'], { input: 'https://example.org/a\n' })).code, 2);
  });

  it('leaves the input of a shell loop alone, and does not wait on a silent pipe', async () => {
    await writeFile(sandbox().path('f'), '');
    const loop = await sandbox().shell(
      'printf "f\\nf\\n" | while read name; do semel digest $name; done',
    );
    assert.equal(loop.stdout.trim().split('\n').length, 2);
    assert.equal((await sandbox().run(['digest', 'f'], { input: null })).code, 0);
  });

  it('prints a large document whole to a slow reader, although it fails', async () => {
    const sums = Array.from(
      { length: 1500 },
      (_, index) => `${'0'.repeat(64)}  missing-${index}\n`,
    );
    await writeFile(sandbox().path('sums'), sums.join(''));
    const { code, json, bytes } = await sandbox().shell(
      'semel digest --check sums --json | (sleep 0.5; cat)',
    );
    assert.ok(bytes.length > 300_000);
    assert.deepEqual([code, json.files.length], [1, 1500]);
  });

  it('stays quiet when the reader of its output leaves', async () => {
    await writeFile(sandbox().path('f'), '');
    const { code, stderr } = await sandbox().shell(`semel digest ${'f '.repeat(3000)} | head -1`);
    assert.deepEqual([code, stderr], [0, '']);
  });

  it('fails when its output cannot be written', async function () {
    if (process.platform !== 'linux') this.skip();
    const { code, stderr } = await sandbox().shell('semel digest - > /dev/full');
    assert.equal(code, 5);
    assert.match(stderr, /^error: cannot write to standard output: the disk is full\n hint: .*\n$/);
  });

  it('loads no package from node_modules to answer a command', async () => {
    const spy = `process.on('exit', () => console.error(Object.keys(require.cache).join('\\n')))`;
    await writeFile(sandbox().path('spy.cjs'), spy);
    const env = { NODE_OPTIONS: '--require ./spy.cjs' };
    const { stderr } = await sandbox().run(['lookup', 'https://example.org/a'], { env });
    assert.match(stderr, /dist\/cli\/main\.cjs/);
    assert.doesNotMatch(stderr, /node_modules/);
  });

  it('offers help with examples, and shell completion', async () => {
    assert.match((await sandbox().run(['fetch', '--help'])).stdout, /EXAMPLES\n +\$ semel fetch /);
    await sandbox().run(['autocomplete', '--refresh-cache']);
    const script = await readFile(
      `${sandbox().cacheDir}/autocomplete/functions/bash/semel.bash`,
      'utf8',
    );
    assert.match(script, /^fetch .*--checksum/m);
    assert.match(script, /\ncomplete -o default -F _semel_autocomplete semel\n$/);
  });
});
