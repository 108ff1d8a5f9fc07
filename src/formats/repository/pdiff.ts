/** apt's index diffs: https://wiki.debian.org/DebianRepository/Format#indices_difference_files_.28diffs.29 */
import { buffer } from 'node:stream/consumers';
import { decompress } from './decompress.js';
import { badIndex } from './listing.js';
import { readStanzas } from './stanzas.js';

/** Two weeks of Debian's unstable suite are under a quarter of this. */
const MAX_PATCH_BYTES = 64 * 1024 * 1024;
const MAX_DIFF_INDEX_BYTES = 1024 * 1024;
const NEWLINE = 0x0a;

type Bytes = AsyncIterable<Uint8Array>;

/** After `start` lines, the next `removed` give way to `added`. */
interface Edit {
  start: number;
  removed: number;
  added: Buffer;
}

/**
 * Reads `Packages.diff/Index`. For the SHA-256 of each older version of the index, newest first, it
 * gives those of the packed patches that lead to the current one.
 */
export async function parseDiffIndex(input: Bytes, origin: string): Promise<Map<string, string[]>> {
  const wanted = ['sha256-history', 'sha256-download', 'x-patch-precedence'];
  const bytes = decompress(input, origin, MAX_DIFF_INDEX_BYTES);
  for await (const { fields } of readStanzas(bytes, origin, wanted)) {
    const rows = (field: string): [name: string, hex: string][] =>
      Array.from(
        (fields.get(field) ?? '').matchAll(/^(\S+)\s+\d+\s+(\S+?)(?:\.gz)?$/gm),
        ([, hex = '', name = '']) => [name, hex.toLowerCase()],
      );
    const [history, downloads] = [rows('sha256-history'), new Map(rows('sha256-download'))];
    // A merged patch leads all the way; any other only to the next version.
    const isMerged = fields.get('x-patch-precedence') === 'merged';
    const ways = history.map(([, hex], at): [string, string[]] => [
      hex,
      history.slice(at, isMerged ? at + 1 : undefined).map(([name]) => downloads.get(name) ?? ''),
    ]);
    return new Map(ways.reverse());
  }
  throw badIndex(origin, 'it is empty');
}

/** Applies what `diff --ed` wrote. Only the digest of the result shows that the patch was for this text. */
export async function* patched(text: Bytes, patch: Bytes, origin: string): AsyncGenerator<Buffer> {
  const edits = await readEdits(patch, origin);
  let [line, removeUntil] = [0, 0];
  for await (const chunk of text) {
    const parts: Uint8Array[] = [];
    for (let at = 0; at < chunk.length;) {
      const edit = edits.at(-1);
      if (edit && edit.start <= line && line >= removeUntil) {
        edits.pop();
        parts.push(edit.added);
        removeUntil = line + edit.removed;
        continue;
      }
      const [from, isRemoved] = [at, line < removeUntil];
      const until = isRemoved ? removeUntil : (edit?.start ?? Infinity);
      while (line < until && at < chunk.length) {
        const end = chunk.indexOf(NEWLINE, at);
        at = end === -1 ? chunk.length : end + 1;
        if (end !== -1) line += 1;
      }
      if (!isRemoved) parts.push(chunk.subarray(from, at));
    }
    yield Buffer.concat(parts);
  }
  yield Buffer.concat(edits.reverse().map(({ added }) => added));
}

/** An ed script lists its edits from the end of the text to the start. */
async function readEdits(patch: Bytes, origin: string): Promise<Edit[]> {
  const script = await buffer(decompress(patch, origin, MAX_PATCH_BYTES));
  const edits: Edit[] = [];
  for (let at = 0; at < script.length;) {
    const end = script.indexOf(NEWLINE, at);
    const command = /^(\d+)(?:,(\d+))?([acd])$/.exec(script.toString('latin1', at, end));
    const [, first, last = first, verb] = command ?? [];
    const dot = verb === 'd' ? end : script.indexOf('\n.\n', end);
    if (!command || dot === -1) throw badIndex(origin, 'a patch is not an ed script');
    const start = Number(first) - Number(verb !== 'a');
    edits.push({ start, removed: Number(last) - start, added: script.subarray(end + 1, dot + 1) });
    at = dot + (verb === 'd' ? 1 : 3);
  }
  return edits;
}
