import { existsSync } from 'node:fs';
import { Readable } from 'node:stream';
import { SemelError } from '../../errors.js';
import { parseChecksumList, type Checksum } from '../../formats/checksum-list.js';
import { isForgeable } from '../../formats/digest.js';
import { quoted } from '../../formats/printable.js';
import type { LineProblem } from '../../formats/text.js';
import { formatSize } from '../../formats/units.js';
import { readUpTo } from '../../http/chunks.js';
import { isHttpUrl } from '../../http/url.js';
import type { Signing } from '../../protocol/fetch.js';
import type { Keyring } from '../../signatures/keyring.js';
import { MAX_SIGNATURE_BYTES, neighbours } from '../../signatures/neighbours.js';
import { MAX_DOCUMENT_BYTES, Verifier, type SignedText } from '../../signatures/verifier.js';
import { documentName, readDocument, type DocumentAccess } from '../documents.js';

export type SignedChecksum = Checksum & { signedBy?: string };

interface ListInput {
  bytes: AsyncIterable<Buffer>;
  /** The name for a digest that has none. */
  subject?: string;
}

/** The lines of a checksum list. With a keyring, none comes until the list's signature is found good. */
export async function* readChecksums(
  list: string,
  { keyring, signature }: Signing,
  access: DocumentAccess,
  { bytes, subject }: ListInput = { bytes: readDocument(list, access) },
): AsyncGenerator<SignedChecksum | LineProblem> {
  const name = documentName(list);
  if (!keyring) {
    yield* parseChecksumList(bytes, name, subject);
    return;
  }
  const { text, signedBy } = await verifyList(list, bytes, { keyring, signature }, access);
  const entries: (Checksum | LineProblem)[] = [];
  for await (const entry of parseChecksumList(Readable.from([text]), name, subject))
    entries.push(entry);
  assertStrong(
    name,
    entries.filter((entry) => 'digest' in entry),
  );
  for (const entry of entries) yield 'digest' in entry ? { ...entry, signedBy } : entry;
}

async function verifyList(
  list: string,
  input: AsyncIterable<Buffer>,
  { keyring, signature }: Signing & { keyring: Keyring },
  access: DocumentAccess,
): Promise<SignedText> {
  const name = documentName(list);
  const bytes = await readUpTo(input, MAX_DOCUMENT_BYTES);
  if (!bytes) {
    const message = `${name} is over ${formatSize(MAX_DOCUMENT_BYTES)}, too large for a signed list`;
    throw new SemelError('bad-input', message, { hint: 'Check that it is the right file.' });
  }
  const verifier = new Verifier(keyring);
  if (signature !== undefined) {
    const signedBy = await verifier.detached(name, () => [bytes], [
      Buffer.from(signature, 'base64'),
    ]);
    return { text: bytes, signedBy };
  }
  const load = async (place: string): Promise<Buffer | undefined> =>
    isHttpUrl(place) || existsSync(place)
      ? readUpTo(readDocument(place, access), MAX_SIGNATURE_BYTES)
      : undefined;
  return verifier.document(name, bytes, neighbours(keyring, list === '-' ? [] : [list], load));
}

function assertStrong(list: string, checksums: Checksum[]): void {
  const covered = new Set(
    checksums.filter(({ digest }) => !isForgeable(digest)).map(({ name }) => name),
  );
  const weak = checksums.find(({ name }) => !covered.has(name));
  if (!weak) return;
  const message = `${list} has only ${weak.digest.algorithm} for ${quoted(weak.name)}, which is too weak for a signature to rest on`;
  throw new SemelError('bad-signature', message, { hint: 'Use a list of SHA-256 or SHA-512.' });
}
