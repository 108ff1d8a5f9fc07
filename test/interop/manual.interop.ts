import assert from 'node:assert/strict';
import { join } from 'node:path';
import { blocksOf, readPage, type Block } from '../manual/markdown.js';
import { MiB, seededBytes, sha256 } from '../support/bytes.js';
import { useSandbox } from '../support/cli.js';
import { startExampleOrg, type ExampleOrg } from './support/example-org.js';
import { freePort } from './support/free-port.js';
import { publishImage, publishOnPypi } from './support/registries.js';
import { writeTree } from './support/packages.js';

const END_OF_STEP = '--- exit';
const HELLO = '/debian/pool/main/hello_1.0_amd64.deb';

/** What differs from run to run: times, rates, process ids, fingerprints and the version. */
const VARYING = /\b[\d.]+m?s\b( \([\d.]+ \w+\/s\))?|process \d+|\b[\dA-F]{40}\b|^semel \d\S+/gm;

interface Step {
  command: string;
  /** What the page shows it to print. */
  output?: string;
}

/** A transcript is a step for each prompt, a script is one step, and TOML is added to config.toml. */
function stepsOf({ language, text, isExcused }: Block): Step[] {
  if (isExcused) return [];
  if (language === 'sh') return [{ command: `set -e\n${text}set +e` }];
  if (language === 'toml')
    return [{ command: `cat >> ~/.config/semel/config.toml <<'END'\n${text}END` }];
  if (language !== 'console') return [];
  return Array.from(text.matchAll(/^\$ (.*)\n((?:(?!\$ ).*\n)*)/gm), ([, command, output]) => ({
    command,
    output,
  }));
}

function comparable(output: string): string[] {
  return output.replace(VARYING, '…').split(/\r?\n/).filter(Boolean);
}

describe("the manual's examples", () => {
  const sandbox = useSandbox();
  let world: ExampleOrg;
  beforeEach(async () => {
    world = await startExampleOrg(sandbox());
    sandbox().cacheDir = join(sandbox().root, '.cache/semel');
    await writeTree(sandbox().root, {
      '.config/semel/config.toml': `[[rule]]\nparents = ["${world.sites.proxy.url}"]\n`,
    });
  });

  /** Types a page into one shell, as its reader would. Only the proxy's address is changed. */
  async function follow(page: string): Promise<void> {
    const address = `127.0.0.1:${await freePort()}`;
    const text = readPage(page).replace(/(0\.0\.0\.0|cache\.example\.org):3143/g, address);
    const steps = blocksOf(text).flatMap(stepsOf);
    assert.ok(steps.length > 0, `${page} has no examples`);
    const script = steps.map(({ command }) => `${command}\necho "${END_OF_STEP} $?"`).join('\n');
    const env = { ...world.env, SEMEL_CACHE_DIR: '', SEMEL_CONFIG_DIR: '' };
    const { stdout } = await sandbox().shell(
      `exec 2>&1; trap 'semel daemon stop' EXIT\n${script}`,
      { env },
    );
    const printed = stdout.split(new RegExp(`${END_OF_STEP} (\\d+)\n`));
    for (const [index, { command, output }] of steps.entries()) {
      const [actual, code] = printed.slice(2 * index);
      const context = `${page}: ${command}\n${actual}`;
      assert.equal(code === '0', !output?.startsWith('error:'), context);
      if (output !== undefined) assert.deepEqual(comparable(actual), comparable(output), context);
    }
  }

  it('work in the README, and download each file once', async () => {
    await follow('README.md');
    const { us, registry, deb } = world.servers;
    assert.deepEqual([us.requests.length, registry.requests.length], [0, 1]);
    assert.equal(deb.requestsFor(HELLO).length, 1);
  });

  it('work in Getting started', () => follow('docs/getting-started.md'));

  it('set up an office proxy that caches http and https', async () => {
    await follow('docs/office.md');
    assert.deepEqual(
      [world.servers.us.requests.length, world.servers.deb.requestsFor(HELLO).length],
      [0, 1],
    );
  });

  it('stand in for the registries of npm, pip, images and models', async () => {
    const { sites, servers } = world;
    const [files, hub, payload] = [
      await sites.add('files'),
      await sites.add('hub'),
      seededBytes(MiB),
    ];
    await publishOnPypi(await sites.add('python'), files, payload);
    publishImage(await sites.add('images'), files, payload);
    hub.redirect('/team/sample/resolve/main/model.bin', files.url('/model'), {
      'X-Linked-Etag': `"${sha256(payload)}"`,
    });
    Object.assign(world.env, { no_proxy: '127.0.0.1', PIP_DISABLE_PIP_VERSION_CHECK: '1' });
    await sandbox().shell('rm package-lock.json');
    await follow('docs/packages.md');
    assert.equal(servers.registry.requestsFor('/sample/-/sample-1.0.0.tgz').length, 1);
    // The model has the bytes of the image's layer.
    assert.deepEqual(files.requestsFor('/model'), []);
  });

  it('keep a cache from one CI job to the next', async () => {
    await follow('docs/ci.md');
    await sandbox().shell('rm -r .semel node_modules ~/.npm');
    await follow('docs/ci.md');
    assert.equal(world.servers.registry.requests.length, 1);
  });

  for (const page of ['prefetch', 'troubleshooting', 'upgrading', 'versions']) {
    it(`work in ${page}.md`, () => follow(`docs/${page}.md`));
  }
});
