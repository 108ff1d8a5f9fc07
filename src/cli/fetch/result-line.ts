import { relative } from 'node:path';
import { printable, shorten } from '../../formats/printable.js';
import { formatDuration, formatSize } from '../../formats/units.js';
import { redactUrl } from '../../http/url.js';
import { JOINED_TRANSFER, type FileResult } from '../../protocol/fetch.js';
import { isSharedSource } from '../../protocol/shared.js';

/** In a pipe nothing wraps, but a line should still be short. */
const MAX_WIDTH = 120;
const MIN_NAME_WIDTH = 16;
const MAX_HOSTS_NAMED = 2;
/** A rate over less time than this says nothing about the link. */
const MIN_TIMED_MS = 1000;

/**
 * `disk.iso` and `downloaded 1.2 GiB from a.example.org in 41s (30.0 MiB/s), verified`, with as much
 * detail as fits in `width`.
 */
export function resultLine(
  result: FileResult,
  elapsedMs: number,
  width: number,
): { name: string; outcome: string } {
  const label = printable(labelOf(result));
  const wordings = result.status === 'downloaded' ? ofDownload(result, elapsedMs) : ofHit(result);
  const room = Math.min(width, MAX_WIDTH) - label.length;
  const outcome = wordings.find(({ length }) => length <= room) ?? wordings.at(-1) ?? '';
  return { name: shorten(label, Math.max(MIN_NAME_WIDTH, width - outcome.length)), outcome };
}

export function savedBytes({ size, networkBytes, sharedBytes, error }: FileResult): number {
  return error ? 0 : Math.max(0, (size ?? 0) - networkBytes - sharedBytes);
}

export function labelOf({ path, name, url }: FileResult): string {
  if (path === null) return name ?? redactUrl(url ?? '');
  const nearby = relative('.', path);
  return nearby.startsWith('..') ? path : nearby;
}

/** `a.example.org and 2 more` */
export function hostsOf(sources: FileResult['sources'], limit: number): string {
  const names = sources.map(({ url }) =>
    isSharedSource({ url }) ? url : redactUrl(url).split('/')[2],
  );
  const hosts = [...new Set(names)];
  const more = hosts.length > limit ? ` and ${hosts.length - limit} more` : '';
  return printable(hosts.slice(0, limit).join(', ')) + more;
}

/** Longest first. */
function ofDownload(result: FileResult, elapsedMs: number): string[] {
  const { size, sources } = result;
  const received = result.networkBytes + result.sharedBytes;
  const saved = savedBytes(result);
  const amount = `downloaded ${formatSize(saved > 0 ? received : (size ?? 0))}`;
  const used = sources.filter(({ bytes }) => bytes > 0);
  const from = used.length > 0 ? ` from ${hostsOf(used, MAX_HOSTS_NAMED)}` : '';
  const time = ` in ${formatDuration(elapsedMs)}`;
  const rate = elapsedMs >= MIN_TIMED_MS ? ` (${formatSize((received * 1000) / elapsedMs)}/s)` : '';
  const had = saved > 0 ? `, had ${formatSize(saved)} already` : '';
  const { reusedBytes, reusedFrom } = result;
  const rest = reusedFrom ? `, took ${formatSize(reusedBytes)} from ${printable(reusedFrom)}` : had;
  const [whole, brief] = checksOf(result);
  return [
    amount + from + time + rate + rest + whole,
    amount + time + rate + rest + whole,
    amount + time + rate + rest + brief,
    amount + rest + brief,
    amount + had + brief,
    amount + brief,
  ];
}

function ofHit(result: FileResult): string[] {
  const { status, reason } = result;
  // Sharing another request's download counts as a hit, though the file was not cached yet.
  const isJoined = reason.startsWith(JOINED_TRANSFER);
  const amount = `${isJoined ? 'received' : 'already cached,'} ${formatSize(result.size ?? 0)}`;
  const [whole, brief] = checksOf(result);
  const why = printable(reason).replace('already cached, with ', '');
  return [
    `${amount}${whole} (${status}: ${why})`,
    `${amount}${whole} (${status})`,
    `${amount}${brief} (${status})`,
    status === 'stale'
      ? 'cached, but stale'
      : `${isJoined ? 'received' : 'already cached'}${brief}`,
  ];
}

function checksOf({ signedBy, verified }: FileResult): [whole: string, brief: string] {
  if (signedBy) return [`, signed by ${signedBy}`, ', signed'];
  return verified ? [', verified', ', verified'] : ['', ''];
}
