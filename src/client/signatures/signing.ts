import { hasCode, SemelError } from '../../errors.js';
import { formatSize } from '../../formats/units.js';
import { readUpTo } from '../../http/chunks.js';
import { isHttpUrl } from '../../http/url.js';
import type { Signing } from '../../protocol/fetch.js';
import { joinKeyrings, parseKeyring, type Keyring } from '../../signatures/keyring.js';
import { MAX_SIGNATURE_BYTES } from '../../signatures/neighbours.js';
import { isSignature } from '../../signatures/verifier.js';
import { documentName, readDocument, type DocumentAccess } from '../documents.js';
import { originOf, readInput } from '../input.js';

/** The keys travel with each request. Debian's archive keyring is about 50 KiB. */
const MAX_KEYRING_BYTES = 4 * 1024 * 1024;

/** `--keyring` and `--signature`. */
export interface SigningOptions {
  keyring?: string[];
  signature?: string;
}

/** Reads the keys and the signature now, so that a slip in either costs no download. */
export async function readSigning(
  options: SigningOptions,
  access: DocumentAccess,
): Promise<Signing> {
  const keyring = await readKeyrings(options.keyring);
  if (options.signature === undefined) return { keyring };
  if (!keyring) {
    throw new SemelError('usage', 'a signature cannot be checked without a keyring', {
      hint: "Name a file with the publisher's public key.",
    });
  }
  const signature = await readSignature(options.signature, access);
  return { keyring, signature: signature.toString('base64') };
}

async function readKeyrings(paths: string[] | undefined): Promise<Keyring | undefined> {
  if (!paths) return undefined;
  const keyrings: Keyring[] = [];
  let room = MAX_KEYRING_BYTES;
  for (const path of paths) {
    if (isHttpUrl(path)) {
      throw new SemelError('usage', '--keyring takes a file: semel never fetches a key', {
        hint: 'Save the key, compare its fingerprint with one that you trust, and name the file.',
      });
    }
    const bytes = await readUpTo(readInput(path), room);
    if (!bytes) {
      throw new SemelError('bad-input', `the keyrings are over ${formatSize(MAX_KEYRING_BYTES)}`, {
        hint: 'Export only the keys that you need, with `gpg --export KEY > FILE`.',
      });
    }
    room -= bytes.length;
    keyrings.push(await parseKeyring(bytes, originOf(path)));
  }
  return joinKeyrings(keyrings);
}

async function readSignature(place: string, access: DocumentAccess): Promise<Buffer> {
  const hint = 'Check what --signature names; it should be a detached signature.';
  const bytes = await readUpTo(readDocument(place, access), MAX_SIGNATURE_BYTES).catch(
    (cause: unknown) => {
      if (!hasCode(cause, 'bad-input', 'http-status', 'not-cached')) throw cause;
      throw new SemelError('no-signature', `cannot get the signature: ${cause.message}`, {
        hint,
        cause,
      });
    },
  );
  if (bytes && isSignature(bytes)) return bytes;
  const message = `${documentName(place)} is not an OpenPGP or minisign signature`;
  throw new SemelError('no-signature', message, { hint });
}
