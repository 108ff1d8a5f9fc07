import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { printable } from '../formats/printable.js';
import { formatSize } from '../formats/units.js';
import type { FoundFile } from '../protocol/dashboard.js';
import { fileNameOf, Reused, shown, timeAgo } from './text.js';

interface FileRowProps {
  file: FoundFile;
  onPin: () => void;
  onPurge: () => void;
}

/** URLs are shown as text and never as links, since any client or server can choose them. */
export function FileRow({ file, onPin, onPurge }: FileRowProps): VNode {
  const { urls, size, heldBytes, sha256, pinned, lastUsed } = file;
  const [isConfirming, setConfirming] = useState(false);
  const name = nameOf(file);
  const [pinLabel, purgeLabel] = [
    pinned ? 'Unpin' : 'Pin',
    isConfirming ? 'Really purge' : 'Purge',
  ];
  const onKeyDown = (event: KeyboardEvent): void => {
    if (event.key === 'Escape') setConfirming(false);
    // A key that is held down confirms nothing.
    if (event.key === 'Enter' && event.repeat) event.preventDefault();
  };
  return (
    <li class="item file" data-id={file.id}>
      <div>
        <p class="row">
          <b class="name">{name}</b>
          {pinned && <span class="tag">pinned</span>}
          {file.private && <span class="tag plain">private</span>}
          {!sha256 && (
            <span class="tag plain">{size ? `part of ${formatSize(size)}` : 'in part'}</span>
          )}
        </p>
        <p class="note name" title={urls.map(printable).join('\n')}>
          {shown(urls[0] ?? 'Known only by its digest')}
          {urls.length > 1 && ' and others'}
        </p>
        <Reused reuse={file.reused} />
      </div>
      <code class="note" title={sha256 ?? ''}>
        {sha256?.slice(0, 12)}
      </code>
      <time class="note" dateTime={lastUsed}>
        {timeAgo(lastUsed)}
      </time>
      <span class="amount">{formatSize(heldBytes)}</span>
      <span class="actions">
        <button aria-label={`${pinLabel} ${name}`} onClick={onPin}>
          {pinLabel}
        </button>
        <button
          class={isConfirming ? 'purge danger' : 'purge'}
          aria-label={`${purgeLabel} ${name}`}
          // The second half of a double click confirms nothing.
          onClick={({ detail }) => (isConfirming && detail < 2 ? onPurge() : setConfirming(true))}
          onBlur={() => setConfirming(false)}
          onKeyDown={onKeyDown}
        >
          {purgeLabel}
        </button>
      </span>
    </li>
  );
}

export function nameOf({ urls: [url], id }: FoundFile): string {
  return url ? fileNameOf(url) : id.slice(0, 12);
}
