import assert from 'node:assert/strict';
import { mock } from 'node:test';
import { LinkUsage } from '../../../src/daemon/cache/sharing/link-usage.js';
import { assertAtMost } from '../../support/assertions.js';
import { KiB, MiB } from '../../support/bytes.js';
import { onCleanup } from '../../support/cleanup.js';

describe('a prefetch that fills the link', () => {
  it('stands back for a client that it starves, through a stall, and returns if that wants little', () => {
    let now = 0;
    const clock = mock.method(performance, 'now', () => now);
    onCleanup(() => clock.mock.restore());
    const usage = new LinkUsage();
    const spareAfter = (seconds: number, clientRate: number) => {
      for (const end = now + 1000 * seconds; now < end; now += 100) {
        usage.add(Math.min(usage.spareRate, 2 * MiB - clientRate) / 10, true);
        usage.add(clientRate / 10, false);
      }
      return usage.spareRate;
    };
    assert.equal(spareAfter(3, 0), Infinity);
    assertAtMost(spareAfter(2, 20 * KiB), 2 * KiB);
    assertAtMost(spareAfter(1, 0), 2 * KiB);
    assert.ok(spareAfter(20, 20 * KiB) > MiB);
    assert.equal(spareAfter(1.5, 0), Infinity);
  });
});
