import { SemelError } from '../errors.js';
import { decodeText } from '../formats/text.js';
import { minisignKeyId, minisignKeysIn } from './minisign.js';
import { dearmour, PACKET, packetType } from './openpgp/armour.js';

const EXPORT_HINT = 'Write the public key to a file with `gpg --export KEY > FILE`.';

/** The public keys that the user trusts. Plain JSON, so that it can travel to the daemon. */
export interface Keyring {
  /** Blocks of packets, in base64. */
  openpgp: string[];
  minisign: string[];
}

/** Reads OpenPGP keys, binary or in any number of armoured blocks, and minisign keys. */
export async function parseKeyring(bytes: Buffer, origin: string): Promise<Keyring> {
  const refuse = (problem: string, hint: string): SemelError =>
    new SemelError('bad-input', `the keyring ${origin} ${problem}`, { hint });
  if (bytes.toString('latin1', 8, 12) === 'KBXf') throw refuse('is a GnuPG keybox', EXPORT_HINT);
  const text = decodeText(bytes);
  const type = packetType(bytes);
  if (type === PACKET.secretKey || /PGP PRIVATE KEY|minisign.* secret key/.test(text)) {
    throw refuse('holds a secret key', 'Name the file with the public key instead.');
  }

  const isBinary = type === PACKET.publicKey;
  const blocks = isBinary ? [bytes] : dearmour(text, 'PUBLIC KEY BLOCK');
  const minisign = isBinary ? [] : minisignKeysIn(text);
  if (blocks.length + minisign.length === 0) {
    throw text.includes('BEGIN PGP PUBLIC KEY')
      ? refuse('is cut short', 'Copy the key again, with its BEGIN and END lines.')
      : refuse('holds no OpenPGP or minisign public key', 'Check that it is the right file.');
  }
  if (blocks.length > 0 && !(await holdsKeys(blocks))) {
    throw refuse('is damaged, or its keys are older than OpenPGP version 4', EXPORT_HINT);
  }
  return { openpgp: blocks.map((block) => block.toString('base64')), minisign };
}

export function joinKeyrings(keyrings: Keyring[]): Keyring {
  return {
    openpgp: keyrings.flatMap(({ openpgp }) => openpgp),
    minisign: keyrings.flatMap(({ minisign }) => minisign),
  };
}

/** As `signedBy` gives them. */
export async function keyIdsOf({ openpgp, minisign }: Keyring): Promise<string[]> {
  const { fingerprintOf, readPublicKeys } = await import('./openpgp/keys.js');
  const keys = await readPublicKeys(openpgp.map((block) => Buffer.from(block, 'base64')));
  return [...new Set([...keys.map(fingerprintOf), ...minisign.map(minisignKeyId)])];
}

/** A revocation certificate may have a file to itself. */
async function holdsKeys(blocks: Buffer[]): Promise<boolean> {
  if (blocks.every((block) => packetType(block) === PACKET.signature)) return true;
  const { readPublicKeys } = await import('./openpgp/keys.js');
  return (await readPublicKeys(blocks)).length > 0;
}
