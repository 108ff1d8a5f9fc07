import { Readable } from 'node:stream';
import { isDeepStrictEqual } from 'node:util';
import { hasCode } from '../../../errors.js';
import type { RootIndex } from '../../../formats/repository/format.js';
import { formatOf } from '../../../formats/repository/formats.js';
import {
  isLoneIndex,
  roleOf,
  signaturePathOf,
  signedSet,
} from '../../../formats/repository/layout.js';
import { badIndex } from '../../../formats/repository/listing.js';
import { MAX_ROOT_INDEX_BYTES, parseRootIndex } from '../../../formats/repository/root-index.js';
import { readUpTo } from '../../../http/chunks.js';
import { WHOLE } from '../../../http/extents.js';
import { redactUrl } from '../../../http/url.js';
import { urlUnder, withoutQuery, type RepositoryFile } from '../../../protocol/repository.js';
import { MAX_SIGNATURE_BYTES } from '../../../signatures/neighbours.js';
import type { Verifier } from '../../../signatures/verifier.js';
import type { Blob } from '../../store/files/blob.js';
import { readRootIndex } from '../index-reader.js';
import { unlessAbsent } from '../missing.js';
import type { WalkClient } from './client.js';

/** The one mirror that a root index, and what is published with it, come from. With a verifier, only what is signed is taken. */
interface Mirror {
  client: WalkClient;
  root: string;
  verifier: Verifier | undefined;
  warn: (message: string) => void;
}

interface Signed {
  index: RootIndex;
  signedBy?: string;
  /** The root index, and its signature if that is detached. */
  files: RepositoryFile[];
}

/** Parses only the text that a signature covers. */
export async function readSigned(
  mirror: Mirror,
  path: string,
  blob: Blob,
  givenSignature?: Buffer,
): Promise<Signed> {
  const { verifier } = mirror;
  const origin = originOf(mirror, path);
  const { files, signatures } = await withSignature(mirror, path, signaturePathOf(path), blob);
  if (givenSignature) signatures.splice(0, 1, givenSignature);
  if (!verifier || isLoneIndex(origin)) {
    const signedBy = await verifier?.detached(origin, () => blob.read(WHOLE), signatures);
    return { index: await readRootIndex(blob, origin), signedBy, files };
  }
  const bytes = await readUpTo(blob.read(WHOLE), MAX_ROOT_INDEX_BYTES);
  if (!bytes) throw badIndex(origin, `it is over ${MAX_ROOT_INDEX_BYTES} bytes long`);
  const { text, signedBy } = await verifier.document(origin, bytes, signatures);
  return { index: await parseRootIndex(Readable.from([text]), origin), signedBy, files };
}

/** The rest of the set: the other of `InRelease` and `Release` if it says the same, and rpm's key. */
export async function othersInSet(
  mirror: Mirror,
  path: string,
  { index }: Signed,
): Promise<RepositoryFile[]> {
  const asked = new Set([path, signaturePathOf(path)]);
  const files: RepositoryFile[] = [];
  for (const member of signedSet(`/${path}`).map((one) => one.slice(1))) {
    if (asked.has(member)) continue;
    if (roleOf(`/${member}`) === 'root-index') {
      const twin = await ifSound(mirror, member, (blob) => readTwin(mirror, member, blob, index));
      if (twin) asked.add(signaturePathOf(member));
      if (twin && isDeepStrictEqual(twin.index, index)) files.push(...twin.files);
      else if (twin) mirror.warn(`${member} is left out: it is of another generation than ${path}`);
    } else if (!mirror.verifier) {
      await ifPublished(mirror, member, (blob) => files.push(fileOf(mirror, member, blob)));
    }
  }
  return files;
}

/** Many publishers sign only their InRelease. An unsigned `Release` that says the same is left out in silence. */
async function readTwin(
  mirror: Mirror,
  path: string,
  blob: Blob,
  main: RootIndex,
): Promise<Signed | undefined> {
  try {
    return await readSigned(mirror, path, blob);
  } catch (error) {
    if (!hasCode(error, 'no-signature')) throw error;
    if (!isDeepStrictEqual(await readRootIndex(blob, originOf(mirror, path)), main)) throw error;
    return undefined;
  }
}

/** pacman's `NAME.files`. */
export async function contentsBeside(mirror: Mirror, rootIndex: string): Promise<RepositoryFile[]> {
  const format = formatOf(`/${rootIndex}`);
  const path = format.contentsOf?.(rootIndex);
  if (path === undefined) return [];
  const found = await ifSound(mirror, path, async (blob) => {
    const { files, signatures } = await withSignature(mirror, path, format.signatureOf(path), blob);
    await mirror.verifier?.detached(originOf(mirror, path), () => blob.read(WHOLE), signatures);
    return files;
  });
  return found ?? [];
}

/** An optional file is left out, with a warning, if it is corrupt or fails its signature. */
function ifSound<T>(
  mirror: Mirror,
  path: string,
  read: (blob: Blob) => Promise<T>,
): Promise<T | undefined> {
  return ifPublished(mirror, path, read).catch((error: unknown) => {
    if (!hasCode(error, 'bad-input', 'no-signature', 'bad-signature')) throw error;
    mirror.warn(`${path} is left out: ${error.message}`);
    return undefined;
  });
}

function ifPublished<T>(
  { client, root }: Mirror,
  path: string,
  read: (blob: Blob) => Promise<T> | T,
): Promise<T | undefined> {
  return client.readCurrent(urlUnder(root, path), read).catch(unlessAbsent);
}

async function withSignature(
  mirror: Mirror,
  path: string,
  signaturePath: string | undefined,
  blob: Blob,
): Promise<{ files: RepositoryFile[]; signatures: Buffer[] }> {
  const files = [fileOf(mirror, path, blob)];
  if (signaturePath === undefined) return { files, signatures: [] };
  const bytes = await ifPublished(mirror, signaturePath, (signature) => {
    files.push(fileOf(mirror, signaturePath, signature));
    return readUpTo(signature.read(WHOLE), MAX_SIGNATURE_BYTES);
  });
  return { files, signatures: bytes ? [bytes] : [] };
}

function fileOf({ client }: Mirror, path: string, { sha256, size }: Blob): RepositoryFile {
  const spent = client.takeCost(sha256);
  return { path, kind: 'signed', digests: [{ algorithm: 'sha-256', hex: sha256 }], size, spent };
}

function originOf({ root }: Mirror, path: string): string {
  return redactUrl(withoutQuery(urlUnder(root, path)));
}
