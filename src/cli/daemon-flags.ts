import { resolve } from 'node:path';
import { Flags, type Interfaces } from '@oclif/core';
import type { DaemonFlags } from '../protocol/daemon.js';
import type { NetworkSettings } from '../protocol/fetch.js';

/** Shared by `daemon start` and `daemon run`. */
export const daemonFlags = {
  listen: Flags.string({ summary: 'Serve as an HTTP proxy here.', helpValue: 'HOST:PORT' }),
  cacert: Flags.string({
    summary: 'Let the proxy trust these certificate authorities too.',
    helpValue: 'FILE',
  }),
  'ps-cachekey': Flags.boolean({
    char: 'p',
    summary: 'Choose a parent by the cache key instead of the path.',
  }),
  'consider-ims': Flags.boolean({
    char: 'c',
    summary: 'Let X-CRR-IMS in a request force a revalidation.',
  }),
  'verify-cacheability': Flags.boolean({
    char: 'v',
    allowNo: true,
    summary: 'Store a range only if HTTP allows it.',
  }),
  'cache-complete-responses': Flags.boolean({
    char: 'r',
    allowNo: true,
    summary: 'Store a whole file that was sent in answer to a range.',
  }),
};

/** Only the flags that were given. A proxy that is started on purpose trusts what a download would. */
export function readDaemonFlags(
  flags: Interfaces.InferredFlags<typeof daemonFlags>,
  { trustPaths }: NetworkSettings,
): DaemonFlags {
  const all: DaemonFlags = {
    listen: flags.listen,
    cacert: flags.cacert && resolve(flags.cacert),
    trustPaths,
    psCachekey: flags['ps-cachekey'],
    considerIms: flags['consider-ims'],
    verifyCacheability: flags['verify-cacheability'],
    cacheCompleteResponses: flags['cache-complete-responses'],
  };
  return Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined));
}

/** The flags as they would be typed on a command line. */
export function spellDaemonFlags(flags: DaemonFlags): string[] {
  return Object.entries(flags).flatMap(([key, value]: [string, unknown]) => {
    if (key === 'trustPaths') return [];
    const name = key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
    if (typeof value === 'string') return `--${name} ${value}`;
    return value ? `--${name}` : `--no-${name}`;
  });
}
