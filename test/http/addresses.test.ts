import assert from 'node:assert/strict';
import {
  compileAllowList,
  isLinkLocal,
  isLocalAddress,
  isLoopback,
} from '../../src/http/addresses.js';

const LOOPBACK = [
  '127.0.0.1',
  '127.255.0.9',
  '::1',
  '0:0:0:0:0:0:0:1',
  '::ffff:127.0.0.1',
  '::ffff:7f00:1',
];
const OTHER_LOCAL = [
  '0.0.0.0',
  '::',
  '::ffff:0.0.0.0',
  '::127.0.0.1',
  '169.254.1.1',
  '::ffff:169.254.1.1',
  'fe80::1%eth0',
  'FEBF::1',
];
const REMOTE = ['192.0.2.1', '::ffff:192.0.2.1', '10.0.0.1', '128.0.0.1', '2001:db8::1'];
const ALL = [...LOOPBACK, ...OTHER_LOCAL, ...REMOTE];

describe('addresses', () => {
  it('are known as loopback in every spelling', () => {
    assert.deepEqual(ALL.filter(isLoopback), LOOPBACK);
  });

  it('are local when they lead to this machine or its link', () => {
    assert.deepEqual(ALL.filter(isLocalAddress), [...LOOPBACK, ...OTHER_LOCAL]);
  });

  it('are allowed by network or one by one', () => {
    const allows = compileAllowList(['192.0.2.0/25', '198.51.100.7', '2001:db8::/32']);
    const allowed = ['192.0.2.127', '::ffff:192.0.2.1', '198.51.100.7', '2001:db8:1::1'];
    const refused = ['192.0.2.128', '198.51.100.8', '2001:db9::1', 'example.org', ''];
    assert.deepEqual([...allowed, ...refused].filter(allows), allowed);
  });

  it('are all refused by an empty list', () => {
    assert.deepEqual(ALL.filter(compileAllowList([])), []);
  });
});

describe('link-local addresses', () => {
  it('are known in every spelling, and loopback is not among them', () => {
    for (const address of ['169.254.170.2', '::ffff:169.254.0.1', 'fe80::1%eth0', 'fd00:ec2::23'])
      assert.ok(isLinkLocal(address), address);
    for (const address of ['127.0.0.1', '::1', '10.0.0.1', 'example.org'])
      assert.ok(!isLinkLocal(address), address);
  });
});
