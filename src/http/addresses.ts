import { BlockList, isIP } from 'node:net';
import { LRUCache } from 'lru-cache';

/** A BlockList matches an IPv4 network in its IPv4-mapped spelling too. */
export function compileAllowList(networks: readonly string[]): (address: string) => boolean {
  const list = new BlockList();
  for (const network of networks) {
    const [address = '', prefix] = network.split('/');
    list.addSubnet(address, Number(prefix ?? (isIP(address) === 4 ? 32 : 128)), familyOf(address));
  }
  const verdicts = new LRUCache<string, boolean>({
    max: 256,
    memoMethod: (zoned) => {
      const [address = ''] = zoned.split('%', 1);
      return isIP(address) !== 0 && list.check(address, familyOf(address));
    },
  });
  return (zoned) => verdicts.memo(zoned);
}

export const isLoopback = compileAllowList(['127.0.0.0/8', '::1']);

/** Link-local addresses, and the others at which a cloud gives a machine its logins. */
export const isLinkLocal = compileAllowList([
  '169.254.0.0/16',
  'fe80::/10',
  'fd00:ec2::/64',
  'fd20:ce::254',
  '100.100.100.200',
]);

/** Loopback, link-local, and the unspecified and IPv4-compatible addresses, which lead to the same places. */
export const isLocalAddress = compileAllowList([
  '127.0.0.0/8',
  '0.0.0.0/8',
  '169.254.0.0/16',
  '::/96',
  'fe80::/10',
]);

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return isIP(address) === 4 ? 'ipv4' : 'ipv6';
}
