import { createSocket } from 'node:dgram';
import { isIP, SocketAddress } from 'node:net';
import { networkInterfaces } from 'node:os';
import { LRUCache } from 'lru-cache';
import { isLocalAddress } from '../../http/addresses.js';

/** Reserved for documentation (RFC 5737, RFC 3849), so that no machine has them. */
const UNASSIGNED = { 4: '203.0.113.253', 6: '2001:db8:ffff::fffd' };

/** Interfaces come and go, so a verdict is kept only for a moment. */
const verdicts = new LRUCache<string, boolean>({ max: 1024, ttl: 1000, memoMethod: isOwnAddress });

/** Whether an address, or a name that needs no lookup, leads to this machine or its link. */
export function isLocalHost(host: string): boolean {
  if (!isIP(host)) return /(^|\.)localhost\.?$/.test(host);
  return isLocalAddress(host) || verdicts.memo(host);
}

/**
 * Node lists no interface that lacks a carrier, such as an idle bridge, though its addresses answer.
 * Those can be bound to, which tells nothing on a system that lets any address be bound.
 */
function isOwnAddress(spelling: string): boolean {
  const family = isIP(spelling) === 4 ? 'ipv4' : 'ipv6';
  const address = new SocketAddress({ address: spelling, family }).address.replace(
    /^::ffff:(?=\d+\.)/,
    '',
  );
  if (canBind(address) && !canBind(UNASSIGNED[isIP(address) === 4 ? 4 : 6])) return true;
  return Object.values(networkInterfaces()).some((all) =>
    all?.some((own) => own.address === address),
  );
}

/** Nothing is sent. With a lookup that answers at once, binding is synchronous. */
function canBind(address: string): boolean {
  const family = isIP(address);
  const socket = createSocket({
    type: family === 4 ? 'udp4' : 'udp6',
    lookup: (_host, _options, found) => found(null, address, family),
  });
  let isBound = false;
  socket.on('error', () => undefined).bind({ address, exclusive: true }, () => (isBound = true));
  socket.close();
  return isBound;
}
