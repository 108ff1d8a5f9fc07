import assert from 'node:assert/strict';
import { mayBeLogin } from '../../src/http/credentials.js';
import { hasSignedQuery } from '../../src/http/url-secrets.js';

describe('a header', () => {
  it('may be a login by its name', () => {
    const names =
      'Authorization Cookie X-JFrog-Art-Api X-NuGet-ApiKey Job-Token CF-Access-Client-Secret apikey Ocp-Apim-Subscription-Key X-Amz-Security-Token X-Session X-Client-Id npm-otp';
    assert.deepEqual(
      names.split(' ').filter((name) => !mayBeLogin([name, 'k'])),
      [],
    );
  });

  it('may be a login by its value', () => {
    for (const value of [
      'Bearer 1',
      'eyJhbGciOiJub25lIn0.e30.',
      '9f86d081884c7d659a2feaa0c55ad015',
    ])
      assert.ok(mayBeLogin(['X-Vendor', value]));
  });

  it('is none if everyday clients send it', () => {
    const names =
      'User-Agent Accept Referer Connection Keep-Alive npm-auth-type npm-command Git-Protocol Sec-Fetch-User X-Request-Id';
    assert.deepEqual(
      names.split(' ').filter((name) => mayBeLogin([name, '9f86d081884c7d659a2feaa0c55ad015'])),
      [],
    );
  });
});

describe('a query', () => {
  it('is signed if a parameter is named like a token or a signature', () => {
    const targets = [
      '/f?X-Amz-Signature=1',
      '/f?a=1&sig=2',
      '/f?access_token=1',
      '/token?id=1',
      '/f?file=token',
    ];
    assert.deepEqual(targets.map(hasSignedQuery), [true, true, true, false, false]);
  });
});
