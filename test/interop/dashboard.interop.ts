import assert from 'node:assert/strict';
import { writeFile } from 'node:fs/promises';
import type { Browser, Locator, Page } from 'playwright-core';
import type { CachedFile } from '../../src/protocol/cache.js';
import { KiB, MiB, seededBytes, sha256, virtualFile } from '../support/bytes.js';
import { onCleanup } from '../support/cleanup.js';
import { until, useSandbox } from '../support/cli.js';
import { startDashboard, type RunningDashboard } from '../support/dashboard.js';
import { gate } from '../support/mirror.js';
import { launchChromium } from './support/chromium.js';
import { sh, startSemel } from './support/packages.js';
import { Sites } from './support/sites.js';

const FRESH = { headers: { 'Cache-Control': 'max-age=3600' } };
const MARKUP = '<img src=x onerror=alert(1)>';

/** Waits until the part of the page has each of these texts. */
async function shows(part: Locator, ...texts: (string | RegExp)[]): Promise<void> {
  for (const hasText of texts) {
    await part
      .filter({ hasText })
      .waitFor()
      .catch(async () => {
        assert.fail(`no ${hasText} in: ${(await part.allTextContents()).join('\n')}`);
      });
  }
}

describe('the dashboard in Chromium', function () {
  this.timeout(180_000);
  const sandbox = useSandbox();
  let sites: Sites;
  let proxy: string;
  let dashboard: RunningDashboard;
  let browser: Browser;
  let page: Page;
  /** Requests that left the dashboard, errors of its script, dialogs and breaches of its policy. */
  let troubles: string[];

  const config = (): string => `[[rule]]\nparents = ["${sites.proxy.url}"]\n`;
  const region = (name: string): Locator => page.getByRole('region', { name });
  const button = (name: string): Locator => page.getByRole('button', { name });
  const cached = async (): Promise<CachedFile[]> =>
    (await sandbox().run(['cache', 'list', '--json'])).json.files;
  const curl = (url: string, authority = sites.caFile): Promise<string> =>
    sh(sandbox(), `curl -fsS -o /dev/null -x ${proxy} --cacert ${authority} '${url}'`);

  beforeEach(async () => {
    sites = await Sites.start();
    proxy = await startSemel(sandbox(), config(), `--cacert ${sites.caFile}`);
    dashboard = await startDashboard(sandbox(), ['--no-open']);
    browser = await launchChromium(sandbox().root);
    onCleanup(() => browser.close());
    page = await browser.newPage({
      locale: 'en-GB',
      permissions: ['clipboard-read', 'clipboard-write'],
    });
    page.setDefaultTimeout(60_000);
    troubles = [];
    page.on('pageerror', ({ message }) => troubles.push(message));
    page.on('dialog', (dialog) => troubles.push(`dialog: ${dialog.message()}`));
    page.on('console', (line) => /Policy|Trusted/.test(line.text()) && troubles.push(line.text()));
    page.on('request', (request) => {
      if (new URL(request.url()).origin !== dashboard.url.origin) troubles.push(request.url());
    });
    await page.goto(dashboard.url.href);
  });
  afterEach(() => assert.deepEqual(troubles, []));

  /** How many of the chart's pixels have the colour of this series. */
  function pixelsOf(series: string): Promise<number> {
    return page.evaluate(`{
      const canvas = document.querySelector('canvas');
      const colour = getComputedStyle(canvas).getPropertyValue('--${series}');
      const { data } = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
      const wanted = new DataView(new Uint8Array(4).buffer);
      wanted.setUint32(0, parseInt(colour.slice(1) + 'ff', 16));
      new Uint32Array(data.buffer).filter((pixel) => pixel === wanted.getUint32(0, true)).length;
    }`);
  }

  it('fills as the cache is used, and has its chart after a restart, in both themes', async () => {
    await shows(
      page.locator('main'),
      'No traffic in this period',
      `at the proxy on`,
      'The cache is empty',
    );
    assert.equal(await pixelsOf('saved'), 0);
    const url = (await sites.addPlain('a')).serve('/disk.iso', seededBytes(MiB), FRESH);
    for (let count = 0; count < 4; count++) await curl(url);
    const totals = [/Saved3\.0 MiB75%/, /Downloaded1\.0 MiB/];
    await shows(page.locator('dl'), ...totals);
    await shows(region('Cached files'), 'disk.iso');

    await sh(sandbox(), 'semel daemon stop');
    await shows(page.getByRole('alert'), 'The daemon is not running');
    await page.getByRole('radio', { name: 'week' }).check();
    await shows(page.locator('dl'), /Saved–/);
    await page.reload();
    await page.getByRole('searchbox').fill('disk');
    await shows(page.getByRole('status'), 'not running');
    await button('Start the daemon').press('Enter');
    await shows(page.locator('dl'), ...totals);
    await shows(page.getByRole('status'), /^1 file$/);
    await shows(page.locator('.state:focus'), `proxy on ${new URL(proxy).host}`);
    for (const colorScheme of ['dark', 'light'] as const) {
      await page.emulateMedia({ colorScheme });
      await page.locator(`html[data-theme=${colorScheme}]`).waitFor();
      await until(async () => (await pixelsOf('saved')) > 0 && (await pixelsOf('downloaded')) > 0);
    }

    await button('Dark theme').click();
    await page.reload();
    await button('Light theme').waitFor();

    dashboard.child.kill();
    await shows(page.getByRole('alert'), 'has stopped');
  });

  it('suggests a rule for a tunnelled host, with which the host is cached', async () => {
    const site = await sites.add('downloads');
    const url = site.serve('/disk.iso', seededBytes(MiB), FRESH);
    await curl(url);
    await shows(region('Hosts that cost most'), 'downloads.example.org', 'tunnelled');
    await button('Copy').click();
    await button('Copied').waitFor();
    const rule = await page.evaluate<string>('navigator.clipboard.readText()');
    assert.equal(rule, '[[rule]]\nhosts = ["downloads.example.org"]\ndecrypt = true\n');

    await sandbox().configure(config() + rule);
    await sh(sandbox(), 'semel daemon reload && semel daemon ca > semel.crt');
    for (let count = 0; count < 2; count++) await curl(url, 'semel.crt');
    assert.equal(site.requests.length, 2);
    await shows(region('Hosts that cost most'), 'now decrypts it', '33% saved');
  });

  it('says that a host stays tunnelled while the authority lacks it', async () => {
    const rule = (host: string): string =>
      `[[rule]]\nhosts = ["${host}"]\ndecrypt = true\nparents = ["${sites.proxy.url}"]\n`;
    const url = (await sites.add('b')).serve('/disk.iso', seededBytes(KiB), FRESH);
    for (const rules of [rule('a.example.org'), rule('a.example.org') + rule('b.example.org')]) {
      await sandbox().configure(config() + rules);
      await sh(sandbox(), 'semel daemon reload');
    }
    await curl(url);
    await shows(region('Hosts that cost most'), 'the authority does not cover it');
  });

  it('names no proxy on the empty page if none is running', async () => {
    await sh(sandbox(), 'semel daemon stop && semel daemon start');
    await shows(page.locator('header'), 'no proxy port');
    await shows(region('Traffic'), 'Try semel fetch URL.');
  });

  it("shows a running job with its mirrors' speeds and failures, and the ranges held", async () => {
    const [file, rest] = [virtualFile(16 * MiB), gate()];
    const [broken, working] = [await sites.addPlain('broken'), await sites.addPlain('working')];
    working.serve('/disk.iso', file, { gate: rest, pace: 200 * KiB });
    broken.serve('/disk.iso', file, (_, count) =>
      count === 1 ? { stall: { after: 4 * MiB, until: rest }, cutAfter: 5 * MiB } : { status: 404 },
    );
    await writeFile(sandbox().path('SUMS'), `${sha256(file)}  disk.iso\n`);
    const bases = `--base ${broken.url('/')} --base ${working.url('/')}`;
    await sh(sandbox(), `semel prefetch --sums SUMS ${bases} --detach`);
    const running = region('Transfers and jobs');
    await shows(running, 'disk.iso', '4.0 MiB of 16.0 MiB', /SUMSrunning/);
    await shows(region('Cached files'), 'disk.iso');
    await running.getByRole('img', { name: 'Ranges cached: 25%' }).waitFor();
    const cells = (kind: string): Promise<number> => running.locator(`.map .${kind}`).count();
    assert.equal(3 * (await cells('all')), await cells('none'));

    rest.open();
    await shows(running.locator('.source'), /working\.example\.org.*[1-9][\d.]* KiB\/s/);
    await shows(running.locator('.source'), /broken\.example\.org.*0 B\/s.*broken\.example\.org/);
  });

  it('is searched, pinned, purged and read by the keyboard alone', async () => {
    const site = await sites.addPlain('a');
    for (const name of ['disk.iso', 'notes.txt'])
      await curl(site.serve(`/${name}`, seededBytes(KiB, name), FRESH));
    await shows(page.locator('dl'), /Downloaded2\.0 KiB/);
    const press = async (...keys: string[]): Promise<void> => {
      for (const key of keys) await page.keyboard.press(key);
    };

    await press('Tab', 'ArrowRight', 'Tab', 'Enter');
    assert.ok(await page.getByRole('radio', { name: 'week' }).isChecked());
    await page.locator('html[data-theme=dark]').waitFor();
    await page.locator('[role=slider][aria-valuemax="55"]').waitFor();
    await press('Tab', 'Home');
    await page.locator('[role=slider][aria-valuenow="0"]').waitFor();
    await press('ArrowRight');
    await page.locator('[role=slider][aria-valuenow="1"]').waitFor();

    await press('/');
    await page.keyboard.insertText('ISO disk');
    await shows(page.getByRole('status'), /^1 file$/);
    await press('Tab', 'Enter');
    await button('Unpin disk.iso').waitFor();
    const pinned = (await cached()).filter((file) => file.pinned);
    assert.deepEqual(
      pinned.flatMap(({ urls }) => urls),
      [site.url('/disk.iso')],
    );

    await press('Tab', 'Enter');
    await button('Really purge').waitFor();
    await press('Escape');
    await button('Really purge').waitFor({ state: 'detached' });
    // Held down, it repeats.
    for (let count = 0; count < 3; count++) await page.keyboard.down('Enter');
    await page.keyboard.up('Enter');
    assert.equal((await cached()).length, 2);
    await press('Enter');
    await shows(page.getByRole('status'), 'disk.iso is purged: 1.0 KiB freed.');
    assert.deepEqual(
      (await cached()).flatMap(({ urls }) => urls),
      [site.url('/notes.txt')],
    );
    await page.locator('[type=search]:focus').waitFor();
  });

  it('moves the focus to the next row after a purge', async () => {
    const site = await sites.addPlain('a');
    for (const name of ['a.iso', 'b.iso'])
      await curl(site.serve(`/${name}`, seededBytes(KiB, name), FRESH));
    await page.getByRole('searchbox').fill('*.iso');
    await shows(page.getByRole('status'), /^2 files$/);
    await button('Purge b.iso').press('Enter');
    await button('Really purge').press('Enter');
    await page.locator('[aria-label="Purge a.iso"]:focus').waitFor();
  });

  it('says so if a file has gone since it was listed', async () => {
    await curl((await sites.addPlain('a')).serve('/disk.iso', seededBytes(KiB), FRESH));
    await page.getByRole('searchbox').fill('disk');
    await shows(page.getByRole('status'), /^1 file$/);
    await sh(sandbox(), `semel cache purge ${sha256(seededBytes(KiB))}`);
    await button('Purge disk.iso').click();
    await button('Really purge').press('Enter');
    await shows(page.getByRole('status'), 'disk.iso is no longer in the cache.');
  });

  it('keeps names as text, hides secrets, and fits long ones into a narrow window', async () => {
    const site = await sites.addPlain(`${'long-name.'.repeat(3)}a`);
    const path = `/${'directory/'.repeat(30)}${encodeURIComponent(`${MARKUP}\u202e`)}`;
    const url = site.serve(path, seededBytes(100 * KiB), FRESH);
    for (const secret of ['secret1', 'secret2']) await curl(`${url}?signature=${secret}`);
    await writeFile(sandbox().path(MARKUP), site.url('/missing'));
    await sandbox().run(['prefetch', '-i', MARKUP]);
    await shows(region('Cached files'), `${MARKUP}\\u202e`, 'signature=***');
    await shows(region('Hosts that cost most'), 'may choose another file');
    await shows(region('Transfers and jobs'), MARKUP, '1 failed', /missing: .*404/);
    assert.equal(await page.locator('main :is(img, a, script)').count(), 0);
    assert.doesNotMatch(await page.content(), /secret|\u202e/);

    await page.setViewportSize({ width: 360, height: 700 });
    await page.waitForFunction(`[...document.querySelectorAll('html, .card, .row, .name, .tag, .setting')]
      .every((box) => box.scrollWidth <= box.clientWidth)`);
  });
});
