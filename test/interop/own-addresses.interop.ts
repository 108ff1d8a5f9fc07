import { execFile } from 'node:child_process';
import { promisify } from 'node:util';

/** The second interface has no carrier, like an idle bridge. Nothing leads out of the namespace. */
const INTERFACES = `
  ip link set lo up
  ip address add 192.0.2.1/32 dev lo
  ip address add 2001:db8::1/128 dev lo
  ip link add idle type veth peer name other
  ip address add 198.51.100.1/24 dev idle
  ip link set idle up`;

describe("the proxy machine's own addresses", () => {
  it('are closed to other machines, in a network namespace that has several', async () => {
    const script = `${INTERFACES}\n exec npx mocha test/interop/support/own-addresses.ts`;
    await promisify(execFile)('unshare', ['--map-root-user', '--net', 'sh', '-ec', script]);
  });
});
