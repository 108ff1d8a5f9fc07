import assert from 'node:assert/strict';
import {
  ageOf,
  judgeReuse,
  mayServeStaleOnError,
  type ReuseQuestion,
  type StoredResponse,
} from '../../src/http/freshness.js';
import { dateAt, lines, START } from './messages.js';

const DAY = 86_400;
const control = (value: string) => `Cache-Control: ${value}`;
const asking = (...written: string[]) => ({ request: lines(...written) });
const downloader = { isShared: false } as const;

function response(...written: string[]): StoredResponse {
  return { status: 200, fields: lines(...written), requestedAt: START, receivedAt: START };
}

function question(
  stored: StoredResponse,
  seconds: number,
  rest: Partial<ReuseQuestion> = {},
): ReuseQuestion {
  return {
    stored,
    request: [],
    now: START + seconds * 1000,
    isShared: true,
    servesStale: true,
    ...rest,
  };
}

const useAfter = (...given: Parameters<typeof question>) => judgeReuse(question(...given)).use;

function assertLifetime(stored: StoredResponse, seconds: number, rest?: Partial<ReuseQuestion>) {
  const shown = JSON.stringify(stored);
  if (seconds > 0) assert.equal(useAfter(stored, seconds - 0.001, rest), 'fresh', shown);
  assert.equal(useAfter(stored, seconds, rest), 'revalidate', shown);
}

describe('the age of a stored response', () => {
  it('adds the stated age, the wait for the answer and the time in the cache', () => {
    const stored = { ...response('Age: 30'), requestedAt: START - 2000 };
    assert.equal(ageOf(stored, START + 5000), 37_000);
  });

  it('is at least the time since Date, and never negative', () => {
    assert.equal(ageOf(response(`Date: ${dateAt(-60)}`, 'Age: 10'), START), 60_000);
    assert.equal(ageOf(response(`Date: ${dateAt(60)}`), START - 5000), 0);
  });

  it('takes the first of several Age values and ignores one that is no count', () => {
    assert.equal(ageOf(response('Age: 5', 'Age: 900'), START), 5000);
    for (const age of ['soon', '-5', '5.0', ''])
      assert.equal(ageOf(response(`Age: ${age}`), START), 0, age);
  });
});

describe('the lifetime of a stored response', () => {
  const expires = `Expires: ${dateAt(300)}`;
  const modified = `Last-Modified: ${dateAt(-1000)}`;

  it('comes from s-maxage, max-age, Expires or the ttl, in that order', () => {
    const ttl = { ttl: 400_000 };
    assertLifetime(response(control('max-age=20, s-maxage=10'), expires), 10, ttl);
    assertLifetime(response(control('max-age=20'), expires), 20, ttl);
    assertLifetime(response(expires, modified), 300, ttl);
    assertLifetime(response(modified), 400, ttl);
    assertLifetime(response(), 0);
  });

  it("measures Expires by the origin's clock", () => {
    assertLifetime(response(`Date: ${dateAt(100)}`, expires), 200);
  });

  it('is nothing when it cannot be read, whatever the ttl', () => {
    for (const line of [
      control('max-age=-9'),
      control("max-age='9'"),
      control('max-age'),
      'Expires: 0',
    ])
      assertLifetime(response(line, modified), 0, { ttl: 400_000 });
  });

  it('is never guessed', () => {
    assertLifetime(response(modified), 0);
    assertLifetime(response(modified, control('public')), 0);
    assertLifetime(response(modified), 0, downloader);
    assertLifetime(response(modified), 7, { ...downloader, ttl: 7000 });
  });

  it('owes nothing to s-maxage for a downloader', () => {
    assertLifetime(response(control('max-age=20, s-maxage=10')), 20, downloader);
  });
});

describe('reusing a stored response', () => {
  const stored = response(control('max-age=100'));

  it('revalidates under no-cache, unless that only names fields', () => {
    assertLifetime(response(control('max-age=100, No-Cache')), 0);
    assertLifetime(response(control('max-age=100, no-cache="X-A"')), 100);
    assertLifetime(response(control('max-age=100, no-cache="X-A"'), control('no-cache')), 0);
  });

  it("obeys the request's no-cache, max-age and min-fresh", () => {
    assertLifetime(stored, 0, asking(control('no-cache')));
    assertLifetime(stored, 0, asking(control('max-age=0')));
    assertLifetime(stored, 40, asking(control('max-age=40')));
    assertLifetime(stored, 70, asking(control('min-fresh=30')));
  });

  it('obeys Pragma only without Cache-Control', () => {
    assertLifetime(stored, 0, asking('Pragma: no-cache'));
    assertLifetime(stored, 100, asking('Pragma: no-cache', control('no-transform')));
  });

  it('serves a stale copy as far as max-stale allows', () => {
    assert.equal(useAfter(stored, 110, asking(control('max-stale=10'))), 'stale');
    assert.equal(useAfter(stored, 111, asking(control('max-stale=10'))), 'revalidate');
    assert.equal(useAfter(stored, DAY, asking(control('max-stale'))), 'stale');
  });

  it('serves no stale copy that the origin forbids', () => {
    for (const directive of ['must-revalidate', 'proxy-revalidate', 's-maxage=100']) {
      const strict = response(control(`max-age=100, stale-while-revalidate=50, ${directive}`));
      assertLifetime(strict, 100, asking(control('max-stale')));
    }
  });

  it('uses the stale-while-revalidate window only for proxy clients that set no bound', () => {
    const lenient = response(control('max-age=100, stale-while-revalidate=50'));
    assert.equal(useAfter(lenient, 149), 'stale-while-revalidate');
    assert.equal(useAfter(lenient, 150), 'revalidate');
    for (const rest of [
      { servesStale: false },
      asking(control('max-age=500')),
      asking(control('min-fresh=5')),
    ])
      assert.equal(useAfter(lenient, 120, rest), 'revalidate');
  });
});

describe('X-CRR-IMS', () => {
  const datedAt = (seconds: number) =>
    response(control('max-age=9000'), `Date: ${dateAt(seconds)}`);
  const since = (date: string) => ({ ...asking(`X-CRR-IMS: ${date}`), considerIms: true });

  it('forces a revalidation when it is later than Date, if the rule says so', () => {
    assert.equal(useAfter(datedAt(0), 0, since(dateAt(1))), 'revalidate');
    assert.equal(useAfter(datedAt(0), 60, since(dateAt(1))), 'revalidate');
    assert.equal(useAfter(datedAt(0), 60, asking(`X-CRR-IMS: ${dateAt(1)}`)), 'fresh');
  });

  it('does nothing when it is earlier, equal or no date', () => {
    for (const date of [dateAt(-1), dateAt(0), 'tomorrow'])
      assert.equal(useAfter(datedAt(0), 60, since(date)), 'fresh', date);
  });

  it("is satisfied by a copy that has just arrived when it lies in the future, whatever the origin's clock", () => {
    assertLifetime(datedAt(0), 1, since(dateAt(DAY)));
    assertLifetime(datedAt(-600), 1, since(dateAt(DAY)));
  });
});

describe('a stale copy in place of an error', () => {
  const allows = (
    directives: string,
    failure: 'unreachable' | 'error-status',
    rest?: Partial<ReuseQuestion>,
  ) =>
    mayServeStaleOnError({
      ...question(response(control(`max-age=10, ${directives}`)), 70, rest),
      failure,
    });

  it('needs no permission only for a cache that is cut off', () => {
    assert.equal(allows('', 'unreachable'), true);
    assert.equal(allows('', 'error-status'), false);
  });

  it('is served within stale-if-error, from either side', () => {
    assert.equal(allows('stale-if-error=60', 'error-status', downloader), true);
    assert.equal(allows('stale-if-error=59', 'error-status'), false);
    assert.equal(allows('', 'error-status', asking(control('stale-if-error=60'))), true);
  });

  it('is never served against a demand for validation', () => {
    for (const directive of ['must-revalidate', 'proxy-revalidate', 'no-cache', 's-maxage=10'])
      assert.equal(allows(`stale-if-error=900, ${directive}`, 'unreachable'), false, directive);
    assert.equal(allows('', 'unreachable', asking(control('no-cache'))), false);
  });
});
