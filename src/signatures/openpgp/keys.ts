import { config, readKeys, readSignature, type Config, type KeyID, type PublicKey } from 'openpgp';
import { messageOf } from '../../errors.js';
import { printable } from '../../formats/printable.js';
import { Refusal } from '../refusal.js';
import { PACKET, packetType } from './armour.js';

/** Where the library's defaults refuse a sound key that gpgv takes. */
export const CONFIG: Config = {
  ...config,
  // Extending a key's life replaces its self-signature with one newer than what the key has signed.
  allowInsecureVerificationWithReformattedKeys: true,
  allowMissingKeyFlags: true,
};

/**
 * The keys in some blocks of packets, each with all that any block says of it: an old copy of a
 * key must not hide its revocation. A block that cannot be read is passed over, as gpg does, since
 * a project's KEYS file collects keys for decades.
 */
export async function readPublicKeys(blocks: Uint8Array[]): Promise<PublicKey[]> {
  const keys = new Map<string, PublicKey>();
  for (const binaryKeys of blocks) {
    for (const key of await readKeys({ binaryKeys, config: CONFIG }).catch(() => [])) {
      const earlier = keys.get(key.getFingerprint());
      keys.set(key.getFingerprint(), (await earlier?.update(key.toPublic())) ?? key.toPublic());
    }
  }
  for (const binarySignature of blocks.filter((block) => packetType(block) === PACKET.signature)) {
    const certificate = await readSignature({ binarySignature }).catch(() => undefined);
    for (const key of keys.values()) key.revocationSignatures.push(...(certificate?.packets ?? []));
  }
  return [...keys.values()];
}

/** The library judges a key as it was when it signed. Like apt, we also ask what it is today. */
export async function refusalOfKey(
  key: PublicKey,
  id: KeyID,
  date: Date,
): Promise<Refusal | undefined> {
  try {
    await key.getSigningKey(id, date, undefined, CONFIG);
    return undefined;
  } catch (error) {
    const why = (await endOf(key, id, date)) ?? `cannot be used: ${printable(messageOf(error))}`;
    return new Refusal('unusable key', `is by the key ${fingerprintOf(key)}, which ${why}`);
  }
}

export function fingerprintOf(key: PublicKey): string {
  return key.getFingerprint().toUpperCase();
}

async function endOf(key: PublicKey, id: KeyID, date: Date): Promise<string | undefined> {
  if (await key.isRevoked(undefined, undefined, date)) return 'has been revoked';
  const expiry = await key.getExpirationTime();
  if (expiry instanceof Date && expiry <= date) return `expired on ${dayOf(expiry)}`;
  const subkey = key.getSubkeys(id)[0];
  if (subkey?.revocationSignatures.length) return 'has revoked the subkey that signed';
  const subkeyExpiry = await subkey?.getExpirationTime(date);
  return subkeyExpiry instanceof Date && subkeyExpiry <= date
    ? `signed with a subkey that expired on ${dayOf(subkeyExpiry)}`
    : undefined;
}

export function dayOf(date: Date): string {
  return date.toISOString().slice(0, 10);
}
