import type * as Crypto from 'node:crypto';

/** Loaded at its first use: an import would add milliseconds to every command. */
export function nodeCrypto(): typeof Crypto {
  return process.getBuiltinModule('node:crypto');
}
