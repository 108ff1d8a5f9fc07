import { isIP } from 'node:net';
import { compileAllowList } from './addresses.js';
import type { HttpUrl } from './url.js';

/** Reads `no_proxy` as curl does: `*`, domains with their subdomains, addresses and networks. A port narrows an entry. */
export function bypassesProxy({ host, port }: HttpUrl, noProxy: string): boolean {
  const name = host.replace(/^\[|\]$|\.$/g, '');
  const entries: string[] = noProxy.toLowerCase().match(/[^\s,]+/g) ?? [];
  return entries.some((entry) => {
    if (entry === '*') return true;
    const [, pattern = entry, entryPort = port] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? [];
    return Number(entryPort) === port && matches(name, pattern.replace(/^\*?\.|\.$|[[\]]/g, ''));
  });
}

function matches(name: string, pattern: string): boolean {
  if (!isIP(name)) return name === pattern || name.endsWith(`.${pattern}`);
  const [address = '', prefix = '0'] = pattern.split('/');
  const isNetwork =
    isIP(address) !== 0 &&
    /^\d+$/.test(prefix) &&
    Number(prefix) <= (isIP(address) === 4 ? 32 : 128);
  return isNetwork && compileAllowList([pattern])(name);
}
