import { open } from 'node:fs/promises';
import { SemelError } from '../../errors.js';
import { claimsInResponse } from '../../formats/carriers.js';
import { decoded, namesCodedFile, parseCodings } from '../../formats/content-coding.js';
import { mayBeMarkup, misnamedPage, PAGE_SNIFF_BYTES } from '../../formats/web-page.js';
import { acceptedCodings, codingOf } from '../../http/codings.js';
import { WHOLE } from '../../http/extents.js';
import { fieldValue } from '../../http/fields.js';
import { lastSegment, pathOf, percentDecode, type HttpUrl } from '../../http/url.js';
import type { FetchRequest } from '../../protocol/fetch.js';
import { provisionalName } from '../../protocol/files.js';
import type { Stored } from '../messages/answer.js';
import type { CacheRequest } from '../messages/request.js';

const GZIP_MAGIC = '1f8b08';
const ZIP_MAGIC = '504b03';

/** The server sent a sign-in page, or a page about the file. */
export class WebPage extends SemelError {
  constructor(name: string) {
    super('bad-response', `the server sent a web page in place of ${name}`, {
      hint: 'It may want a login (-u, --cookies), or the URL may be of a page about the file. `semel fetch --force` saves the page.',
    });
  }
}

/** Whether the bytes were in the cache already, and so were not hashed as they arrived. */
export function wasHeld({ basis, body }: Stored): boolean {
  return body.blob !== undefined && ['hit', 'digest-hit', 'revalidated', 'stale'].includes(basis);
}

/** The content codings to undo before the body is the file that the user asked for. */
export async function codingsToUndo(asked: FetchRequest, answer: Stored): Promise<string[]> {
  const codings = parseCodings(codingOf(answer.head));
  const [innermost, ...outer] = codings;
  if (innermost === undefined || answer.body.size === 0 || hasIndependentCheck(asked, answer))
    return [];
  const accepted = acceptedCodings(asked.network?.headers ?? []);
  if (codings.every((coding) => accepted.includes(coding))) return [];
  const labels = [
    localName(asked, answer),
    provisionalName(asked),
    lastSegment(answer.url),
    answer.name ?? '',
    fieldValue(answer.head.fields, 'content-type') ?? '',
  ].filter((label) => namesCodedFile(innermost, label));
  if (labels.length === 0) return codings;
  if (innermost !== 'gzip') return outer;
  // A server may compress a .tar.gz once more. An .apk is gzip for Alpine, but a zip for Android.
  const magic = await magicOf(decoded(answer.body.read(WHOLE), codings));
  const isAndroids = magic === ZIP_MAGIC && labels.some((label) => /\.apk$/i.test(label));
  return magic === GZIP_MAGIC || isAndroids ? codings : outer;
}

/** Passes the file on, unless it starts as a web page that was not asked for as one. */
export async function* unlessPage(
  bytes: AsyncIterable<Buffer>,
  assertIsFile: (start: Buffer) => Promise<void>,
): AsyncGenerator<Buffer> {
  let start: Buffer | undefined = Buffer.alloc(0);
  for await (const chunk of bytes) {
    if (!start) {
      yield chunk;
      continue;
    }
    start = start.length === 0 ? chunk : Buffer.concat([start, chunk]);
    if (start.length < PAGE_SNIFF_BYTES && mayBeMarkup(start)) continue;
    await assertIsFile(start);
    yield start;
    start = undefined;
  }
  if (!start?.length) return;
  await assertIsFile(start);
  yield start;
}

/** Throws a `WebPage` if `start` begins a page that came in place of the file. */
export async function assertNoPage(
  asked: FetchRequest,
  { url }: CacheRequest,
  answer: Stored,
  start: Buffer,
): Promise<void> {
  if (!mayBeMarkup(start) || hasIndependentCheck(asked, answer)) return;
  const [local, remote] = [localName(asked, answer), provisionalName(asked)];
  const wasDiverted = url !== undefined && pageName(url) !== pageName(answer.url);
  const isUnexpected = wasDiverted || (local === remote && (await holdsNoPage(asked.localCopy)));
  const contentType = fieldValue(answer.head.fields, 'content-type') ?? null;
  const name = misnamedPage({
    local,
    remote,
    isUnexpected,
    divertedTo: wasDiverted ? pathOf(answer.url) : undefined,
    contentType,
    start,
  });
  if (name !== undefined) throw new WebPage(name);
}

/** A response's own digest does not count: it describes whatever the server sent (RFC 9530 §3). */
function hasIndependentCheck({ keyring }: FetchRequest, { claims, head, url }: Stored): boolean {
  if (keyring) return true;
  const own = claimsInResponse(head, url).map(({ hex }) => hex);
  return claims.some(({ author, hex }) => author !== 'header' || !own.includes(hex));
}

function localName(asked: FetchRequest, answer: Stored): string {
  return asked.save?.name ?? answer.name ?? provisionalName(asked);
}

/** `/about`, `/about/`, `/about.html` and `/about/index.html` are one page. */
function pageName(url: HttpUrl): string | undefined {
  const path = percentDecode(pathOf(url)).replace(/(\/index)?\.html?$|\/$/i, '');
  return path.split('/').at(-1);
}

async function holdsNoPage(path: string | undefined): Promise<boolean> {
  const file = path === undefined ? undefined : await open(path).catch(() => undefined);
  if (!file) return false;
  try {
    const { buffer, bytesRead } = await file.read(Buffer.alloc(PAGE_SNIFF_BYTES));
    return !mayBeMarkup(buffer.subarray(0, bytesRead));
  } finally {
    await file.close();
  }
}

/** The first three bytes in hex, or nothing if they cannot be had. */
async function magicOf(bytes: AsyncIterable<Buffer>): Promise<string | undefined> {
  let magic = '';
  try {
    for await (const chunk of bytes) {
      magic += chunk.toString('hex', 0, 3);
      if (magic.length >= 6) return magic.slice(0, 6);
    }
  } catch {
    // A transfer that has failed says so again when the body is delivered.
  }
  return undefined;
}
