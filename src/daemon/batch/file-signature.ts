import type { FileDescription } from '../../formats/description.js';
import { readUpTo } from '../../http/chunks.js';
import { WHOLE } from '../../http/extents.js';
import { redactUrl } from '../../http/url.js';
import type { FetchRequest } from '../../protocol/fetch.js';
import type { Content } from '../../signatures/content.js';
import type { Keyring } from '../../signatures/keyring.js';
import { MAX_SIGNATURE_BYTES, neighbours } from '../../signatures/neighbours.js';
import { Verifier } from '../../signatures/verifier.js';
import type { Cache } from '../cache/cache.js';
import { fileRequest } from '../cache/file-request.js';
import { requestForFile } from '../cache/metalinks.js';
import type { Body, Stored } from '../messages/answer.js';
import type { CacheRequest } from '../messages/request.js';

/** A Metalink may list hundreds of mirrors, and each place costs up to five requests. */
const MAX_PLACES = 3;

type Verify = (content: Content, signal: AbortSignal) => Promise<string>;

/**
 * Who signed a file, if `asked` has a keyring. Waits for the whole file, and throws unless a
 * signature is good. Nothing is remembered, so a hit is checked like a download.
 */
export async function signerOf(
  cache: Cache,
  asked: FetchRequest,
  request: CacheRequest,
  answer: Stored,
): Promise<string | undefined> {
  const { keyring, signedBy } = asked;
  if (!keyring || signedBy !== undefined) return signedBy;
  const { body, described } = answer;
  const verify: Verify = (content, signal) =>
    verifySignature(cache, { ...asked, keyring }, { ...request, signal }, described, content);
  const early = await signerOfDraft(body, verify, request.signal);
  await body.whole();
  return early ?? verify(() => body.read(WHOLE), request.signal);
}

/**
 * Checks a file while it is arriving. Undefined if the finished file has to be checked after all: a
 * byte that was read has been replaced, or the check failed, as it does if a busy server refuses a
 * second request.
 */
async function signerOfDraft(
  body: Body,
  verify: Verify,
  signal: AbortSignal,
): Promise<string | undefined> {
  if (body.blob || body.size === undefined || !body.readDraft) return undefined;
  const edition = body.draft?.edition;
  if (edition === undefined) return undefined;
  const failed = new AbortController();
  const checking = verify(
    body.readDraft.bind(body),
    AbortSignal.any([signal, failed.signal]),
  ).catch(() => undefined);
  await body.whole().catch(async (error: unknown) => {
    failed.abort();
    await checking;
    throw error;
  });
  const signer = await checking;
  return body.draft?.edition === edition ? signer : undefined;
}

function verifySignature(
  cache: Cache,
  asked: FetchRequest & { keyring: Keyring },
  request: CacheRequest,
  described: FileDescription | undefined,
  content: Content,
): Promise<string> {
  const { keyring, signature, metalinkSignature = described?.signature } = asked;
  const name = asked.url === undefined ? (asked.name ?? 'the file') : redactUrl(asked.url);
  const verifier = new Verifier(keyring);
  if (signature !== undefined) {
    return verifier.detached(name, content, [Buffer.from(signature, 'base64')]);
  }
  const file = described ? requestForFile(request, described) : request;
  const sources = new Set([...request.sources, ...file.sources].map(({ href }) => href));
  const places = [...sources].slice(0, MAX_PLACES);
  const beside = neighbours(keyring, places, (url) => loadSignature(cache, file, url));
  async function* signatures(): AsyncGenerator<Buffer> {
    if (metalinkSignature !== undefined) yield Buffer.from(metalinkSignature);
    yield* beside;
  }
  return verifier.file(name, content, signatures());
}

/** Asked for as the file was, so that logins go to the same servers and to no others. */
function loadSignature(cache: Cache, file: CacheRequest, url: string): Promise<Buffer | undefined> {
  const { offline, preferOffline, refresh } = file.policy;
  const asked = { url, metalink: false, offline, preferOffline, refresh, private: file.private };
  return cache.serve(
    { ...fileRequest(asked, file.signal), requester: file.requester },
    async (answer) =>
      answer.kind === 'stored' ? readUpTo(answer.body.read(WHOLE), MAX_SIGNATURE_BYTES) : undefined,
  );
}
