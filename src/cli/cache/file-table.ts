import { counted, formatDuration, formatSize } from '../../formats/units.js';
import type { CachedFile } from '../../protocol/cache.js';
import { formatTable } from '../table.js';

/** cli-table3 takes minutes to lay out a much longer table. */
const MAX_ROWS = 500;

export async function fileTable(files: CachedFile[]): Promise<string> {
  const hasNotes = files.some((file) => file.pinned || file.private);
  const rows = files
    .slice(0, MAX_ROWS)
    .map((file) => [
      file.sha256?.slice(0, 12) ?? 'partial',
      sizeOf(file),
      `${formatDuration(Math.max(0, Date.now() - Date.parse(file.lastUsed)))} ago`,
      ...(hasNotes ? [notesOf(file)] : []),
      (file.urls[0] ?? '') + (file.urls.length > 1 ? ` (+${file.urls.length - 1})` : ''),
    ]);
  const columns = [
    { title: 'SHA-256' },
    { title: 'Size', align: 'right' } as const,
    { title: 'Used' },
    ...(hasNotes ? [{ title: 'Notes' }] : []),
    { title: 'URL' },
  ];
  const more =
    files.length > MAX_ROWS ? `\n… and ${files.length - MAX_ROWS} more; --json lists them all` : '';
  return (await formatTable(columns, rows)) + more;
}

/** `3 files, 1.5 MiB` */
export function summarise(files: CachedFile[]): string {
  return `${counted(files.length, 'file')}, ${formatSize(files.reduce((sum, { heldBytes }) => sum + heldBytes, 0))}`;
}

function notesOf(file: CachedFile): string {
  return [file.pinned && 'pinned', file.private && 'private'].filter(Boolean).join(', ');
}

function sizeOf({ sha256, size, heldBytes }: CachedFile): string {
  return sha256 === null && size !== null
    ? `${formatSize(heldBytes)} of ${formatSize(size)}`
    : formatSize(heldBytes);
}
