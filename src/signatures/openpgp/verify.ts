import { ReadableStream, WritableStream } from 'node:stream/web';
import * as openpgp from 'openpgp';
import { messageOf } from '../../errors.js';
import { printable } from '../../formats/printable.js';
import type { Content } from '../content.js';
import { firstSigner, mismatch, Refusal, unknownKey } from '../refusal.js';
import { CONFIG, dayOf, fingerprintOf, readPublicKeys, refusalOfKey } from './keys.js';

/** Each may cost a reading of the whole file. Bitcoin's checksum lists, the most signed, have about 20. */
const MAX_SIGNATURES = 100;

/** The files of a batch share a keyring, and a large one takes longer to read than a file to check. */
let lastRead: { blocks: string; keys: Promise<openpgp.PublicKey[]> } | undefined;

/**
 * Returns the primary key's fingerprint for the first of the signatures that is good. For Brainpool
 * curves the library loads `eckey-utils` without declaring it, which is why we depend on that.
 */
export async function verifyOpenPgp(
  keyBlocks: string[],
  binarySignature: Uint8Array,
  content: Content,
  now: Date,
): Promise<string | Refusal | undefined> {
  let packets: openpgp.SignaturePacket[];
  try {
    const signature = await openpgp.readSignature({ binarySignature, config: CONFIG });
    packets = [...signature.packets].filter((packet) => packet instanceof openpgp.SignaturePacket);
  } catch (error) {
    return new Refusal('unusable signature', `cannot be read: ${printable(messageOf(error))}`);
  }
  if (packets.length === 0) return new Refusal('unusable signature', 'is of an unknown version');
  if (packets.length > MAX_SIGNATURES) {
    return new Refusal('unusable signature', `has over ${MAX_SIGNATURES} signers`);
  }
  const keys = await keysOf(keyBlocks);
  return firstSigner(packets, async (packet) => {
    const key = keys.find((each) => each.getKeys(packet.issuerKeyID).length > 0);
    if (!key) return unknownKey(issuerOf(packet));
    // The signer's clock may be ahead of ours, which gpgv does not mind either.
    const date = packet.created && packet.created > now ? packet.created : now;
    const refusal = (await refusalOfKey(key, packet.issuerKeyID, date)) ?? flawOf(packet, date);
    if (refusal) return refusal;
    const signer = fingerprintOf(key);
    return (await matches(packet, key, content, date)) ? signer : mismatch(signer);
  });
}

function keysOf(keyBlocks: string[]): Promise<openpgp.PublicKey[]> {
  const blocks = keyBlocks.join();
  if (lastRead?.blocks !== blocks) {
    const keys = readPublicKeys(keyBlocks.map((block) => Buffer.from(block, 'base64')));
    lastRead = { blocks, keys };
  }
  return lastRead.keys;
}

function issuerOf({ issuerFingerprint, issuerKeyID }: openpgp.SignaturePacket): string {
  const hex = issuerFingerprint && Buffer.from(issuerFingerprint).toString('hex');
  return (hex ?? issuerKeyID.toHex()).toUpperCase();
}

/** The library refuses these too, but only after reading the file, and with the same error as for a forgery. */
function flawOf(packet: openpgp.SignaturePacket, date: Date): Refusal | undefined {
  const { hashAlgorithm } = packet;
  if (hashAlgorithm !== null && CONFIG.rejectMessageHashAlgorithms.has(hashAlgorithm)) {
    const name = openpgp.enums.read(openpgp.enums.hash, hashAlgorithm).toUpperCase();
    return new Refusal('unusable signature', `uses ${name}, which is too weak`);
  }
  const expiry = packet.getExpirationTime();
  return expiry instanceof Date && expiry <= date
    ? new Refusal('unusable signature', `expired on ${dayOf(expiry)}`)
    : undefined;
}

async function matches(
  packet: openpgp.SignaturePacket,
  key: openpgp.PublicKey,
  content: Content,
  date: Date,
): Promise<boolean> {
  const packets = new openpgp.PacketList<openpgp.SignaturePacket>();
  packets.push(packet);
  const { data, signatures } = await openpgp.verify({
    message: await openpgp.createMessage({ binary: ReadableStream.from(content()) }),
    signature: new openpgp.Signature(packets),
    verificationKeys: key,
    format: 'binary',
    date,
    config: CONFIG,
  });
  // The hash is fed only as fast as `data` is read.
  await data.pipeTo(new WritableStream());
  return (await signatures[0]?.verified.catch(() => false)) ?? false;
}
