import type { VNode } from 'preact';
import { printable, shorten } from '../formats/printable.js';
import { percentDecode } from '../http/url.js';
import type { Reuse } from '../protocol/fetch.js';
import { formatSize } from '../formats/units.js';

const MAX_SHOWN = 300;

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;
}

/** Outside text. Names wrap, and a very long one keeps both its ends. */
export function shown(text: string): string {
  return shorten(printable(text), MAX_SHOWN);
}

export function fileNameOf(url: string): string {
  const [address = ''] = url.split('?', 1);
  return shown(percentDecode(address.split('/').findLast(Boolean) ?? ''));
}

export function hostOf(url: string): string {
  return printable(url.split('/', 3)[2] ?? url);
}

export function timeAgo(time: string): string {
  const minutes = (Date.now() - Date.parse(time)) / 60_000;
  const words = new Intl.RelativeTimeFormat('en');
  if (minutes < 1) return 'just now';
  if (minutes < 60) return words.format(-Math.floor(minutes), 'minute');
  if (minutes < 48 * 60) return words.format(-Math.floor(minutes / 60), 'hour');
  return words.format(-Math.floor(minutes / (24 * 60)), 'day');
}

/** A message in which backticks set off commands. */
export function Prose({ text }: { text: string }): VNode {
  const parts = printable(text).split('`');
  return <>{parts.map((part, index) => (index % 2 ? <code>{part}</code> : part))}</>;
}

export function Reused({ reuse }: { reuse: Reuse | undefined }): VNode | null {
  if (!reuse) return null;
  return (
    <p class="note name">
      {formatSize(reuse.bytes)} taken from {shown(reuse.from)}
    </p>
  );
}
