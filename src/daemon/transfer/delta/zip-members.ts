import {
  findDirectory,
  LOCAL_HEADER_BYTES,
  localHeaderLength,
  readMembers,
  updatedLocalHeader,
  ZIP_END_BYTES,
  type ZipMember,
} from '../../../formats/zip.js';
import { byteCount, type Span } from '../../../http/extents.js';
import type { Copy, OlderFile } from './older-file.js';

/** Of extra fields and a data descriptor. Anything longer is padding, or an apk's signing block. */
const USUAL_SLACK = 128;
const MAX_DESCRIPTOR_BYTES = 24;
/** A member whose header cannot be foreseen costs a request, which pays only if it is this large. */
const WORTH_A_REQUEST = 32 * 1024;

/** The new file, as far as it has been downloaded. */
export interface NewFile {
  size: number;
  /** Resolves when these bytes are held. */
  fetch(spans: readonly Span[]): Promise<unknown>;
  read(span: Span): Promise<Buffer>;
}

export interface Plan {
  from: OlderFile;
  /** In the order of the new file. */
  copies: Copy[];
  /** The copied bytes that are likeliest to be wrong. */
  guessed: Span[];
}

export interface OlderZip {
  file: OlderFile;
  directoryBytes: number;
  isMostOfFile: boolean;
  byContent: Map<string, ZipMember>;
}

/** Undefined if it is no ZIP file. */
export async function readOlderZip(file: OlderFile): Promise<OlderZip | undefined> {
  const { size } = file.version;
  const directory = findDirectory(await file.read(lastBytes(size, ZIP_END_BYTES)), size);
  if (!directory) return undefined;
  const members = readMembers(await file.read(directory), directory);
  const byContent = new Map(members.map((member) => [member.content, member]));
  const isMostOfFile = (members[0]?.start ?? size) < size / 2;
  return { file, directoryBytes: size - directory.start, isMostOfFile, byContent };
}

/** Fetches the new central directory, and finds its members in whichever older version has most of them. */
export async function planZip(
  file: NewFile,
  olders: readonly OlderZip[],
): Promise<Plan | undefined> {
  const members = await fetchMembers(file, olders[0]?.directoryBytes ?? 0);
  const sharedBytes = ({ byContent }: OlderZip): number =>
    byteCount(members.filter(({ content }) => byContent.has(content)));
  const [best] = olders.toSorted((a, b) => sharedBytes(b) - sharedBytes(a));
  if (!best) return undefined;

  const pairs = members.flatMap((member) => {
    const old = best.byContent.get(member.content);
    return old ? { member, old, isAlike: isLaidOutAlike(member, old) } : [];
  });
  const alike = pairs.filter(({ isAlike }) => isAlike);
  const unlike = pairs.filter(
    ({ isAlike, old }) => !isAlike && old.compressedSize >= WORTH_A_REQUEST,
  );
  await file.fetch(unlike.map(({ member }) => headerOf(member)));

  const copies = alike.map(({ member, old }) => withUpdatedHeader(member, old, best.file));
  for (const { member, old } of unlike) {
    const [data, oldData] = [await dataOf(member, file), await dataOf(old, best.file)];
    if (!data || !oldData) continue;
    const hasSameEnd = byteCount([data]) === byteCount([oldData]);
    const end = hasSameEnd ? data.end : data.start + member.compressedSize;
    copies.push(best.file.copy({ start: data.start, end }, oldData.start));
  }
  return {
    from: best.file,
    copies: copies.sort((a, b) => a.start - b.start),
    guessed: alike.map(({ member }) => headerOf(member)),
  };
}

/** The new directory is about as long as the old one, so one request usually brings it. */
async function fetchMembers(file: NewFile, expectedBytes: number): Promise<ZipMember[]> {
  for (const length of [Math.ceil(1.05 * expectedBytes) + 1024, ZIP_END_BYTES]) {
    const tail = lastBytes(file.size, length);
    await file.fetch([tail]);
    const directory = findDirectory(await file.read(tail), file.size);
    if (!directory) continue;
    await file.fetch([directory]);
    return readMembers(await file.read(directory), directory);
  }
  return [];
}

function isLaidOutAlike(member: ZipMember, old: ZipMember): boolean {
  const slack = slackOf(member);
  return (
    slack === slackOf(old) && slack <= USUAL_SLACK && member.hasDescriptor === old.hasDescriptor
  );
}

function slackOf({ start, end, name, compressedSize }: ZipMember): number {
  return end - start - LOCAL_HEADER_BYTES - name.length - compressedSize;
}

/** At least all of the local header, unless that is very long. */
function headerOf({ start, end, compressedSize }: ZipMember): Span {
  return { start, end: Math.min(end - compressedSize, start + WORTH_A_REQUEST / 2) };
}

function withUpdatedHeader(member: ZipMember, old: ZipMember, from: OlderFile): Copy {
  return {
    start: member.start,
    end: member.end,
    async *read() {
      const header = await from.read(headerOf(old));
      const length = localHeaderLength(header);
      if (
        length === undefined ||
        length > header.length ||
        header.readUInt16LE(26) !== old.name.length
      )
        return;
      yield updatedLocalHeader(header.subarray(0, length), member);
      yield* from.chunks({ start: old.start + length, end: old.end });
    },
  };
}

/** With its data descriptor, if nothing else follows. */
async function dataOf(member: ZipMember, file: Pick<NewFile, 'read'>): Promise<Span | undefined> {
  const header = await file.read({ start: member.start, end: member.start + LOCAL_HEADER_BYTES });
  const start = member.start + (localHeaderLength(header) ?? Infinity);
  const end = start + member.compressedSize;
  if (end > member.end) return undefined;
  const hasOnlyDescriptor = member.hasDescriptor && member.end - end <= MAX_DESCRIPTOR_BYTES;
  return { start, end: hasOnlyDescriptor ? member.end : end };
}

function lastBytes(size: number, length: number): Span {
  return { start: Math.max(0, size - length), end: size };
}
