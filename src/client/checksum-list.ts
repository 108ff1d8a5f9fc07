import { SemelError } from '../errors.js';
import { quoted } from '../formats/printable.js';
import { formatSize } from '../formats/units.js';
import { readUpTo } from '../http/chunks.js';
import { isHttpUrl } from '../http/url.js';
import type { Signing } from '../protocol/fetch.js';
import { documentName, readDocument, type DocumentAccess } from './documents.js';
import { readChecksums, type SignedChecksum } from './signatures/signed-list.js';

const MAX_REMOTE_LIST_BYTES = 64 * 1024 * 1024;
const MAX_BAD_LINES = 1000;
const HINT = 'Each line should read "HEX  NAME", as sha256sum prints it.';

/** A checksum list in memory, with a message for each line that could not be read. */
export async function readWholeList(
  list: string,
  subject: string | undefined,
  access: DocumentAccess & { request: Signing },
): Promise<{ checksums: SignedChecksum[]; problems: string[] }> {
  const origin = documentName(list);
  const bytes = readDocument(list, access);
  const input = { bytes: isHttpUrl(list) ? limited(bytes, origin) : bytes, subject };
  const checksums: SignedChecksum[] = [];
  const problems: string[] = [];
  for await (const item of readChecksums(list, access.request, access, input)) {
    if ('problem' in item) problems.push(`${origin}:${item.line}: ${item.problem}`);
    else checksums.push(item);
    if (problems.length > MAX_BAD_LINES) {
      throw refusal(`${quoted(origin)} has over ${MAX_BAD_LINES} lines that are not checksums`);
    }
  }
  if (checksums.length === 0) throw refusal(problems[0] ?? `${quoted(origin)} lists no checksums`);
  return { checksums, problems };
}

/** All of it is counted before any is parsed, so that a refusal is quick. */
async function* limited(bytes: AsyncIterable<Buffer>, origin: string): AsyncGenerator<Buffer> {
  const whole = await readUpTo(bytes, MAX_REMOTE_LIST_BYTES);
  if (!whole) {
    const limit = formatSize(MAX_REMOTE_LIST_BYTES);
    throw refusal(`${origin} is over ${limit}, too large for a checksum list`);
  }
  yield whole;
}

function refusal(message: string): SemelError {
  return new SemelError('bad-input', message, { hint: HINT });
}
