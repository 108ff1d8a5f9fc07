import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { formatSize } from '../formats/units.js';
import type { PinResult, PurgeResult } from '../protocol/cache.js';
import type { FoundFile, SearchResult } from '../protocol/dashboard.js';
import { call, explain } from './api.js';
import { FileRow, nameOf } from './file-row.js';
import { counted, Prose } from './text.js';

const TYPING_PAUSE_MS = 150;

/** `heldBytes` tells when the cache has changed. It is undefined while the daemon does not answer. */
export function Search({ heldBytes }: { heldBytes: number | undefined }): VNode {
  const section = useRef<HTMLElement>(null);
  const box = useRef<HTMLInputElement>(null);
  // A new object asks again, even for the same words.
  const [asked, setAsked] = useState({ query: '' });
  const [files, setFiles] = useState<FoundFile[]>([]);
  const [status, setStatus] = useState('');
  const isConnected = heldBytes !== undefined;

  useEffect(() => {
    const stopper = new AbortController();
    const ask = async (): Promise<void> => {
      if (asked.query) setStatus('Searching…');
      const result = await call<SearchResult>('cache/search', asked, stopper.signal);
      setFiles(result.files);
      setStatus(describe(result, asked.query));
    };
    const fail = (error: unknown): void => {
      if (!stopper.signal.aborted) setStatus(explain(error));
    };
    const timer = setTimeout(() => void ask().catch(fail), TYPING_PAUSE_MS);
    return () => {
      clearTimeout(timer);
      stopper.abort();
    };
  }, [asked]);

  useEffect(() => {
    // Rows must not move from under the pointer or the keys.
    const isInUse = files.length > 0 && section.current?.matches(':hover, :focus-within');
    if (isConnected && !asked.query && !isInUse) setAsked({ ...asked });
  }, [heldBytes]);

  // What was found or went wrong before the daemon returned may be out of date.
  useEffect(() => {
    if (isConnected) setAsked({ ...asked });
  }, [isConnected]);

  useEffect(() => {
    addEventListener('keydown', (event) => {
      if (event.key !== '/' || event.target === box.current) return;
      event.preventDefault();
      box.current?.focus();
    });
  }, []);

  /** The focus goes on to the next row, so that the keyboard keeps its place. */
  const dropRow = ({ id }: FoundFile): void => {
    const row = section.current?.querySelector(`[data-id="${id}"]`);
    const neighbour = row?.nextElementSibling ?? row?.previousElementSibling;
    if (row?.matches(':focus-within'))
      (neighbour?.querySelector<HTMLElement>('.purge') ?? box.current)?.focus();
    setFiles((all) => all.filter((one) => one.id !== id));
  };
  const whenUnmatched = (file: FoundFile): string => {
    dropRow(file);
    return file.sha256
      ? `${nameOf(file)} is no longer in the cache.`
      : `${nameOf(file)} has changed since it was listed. Search again.`;
  };
  const pin = async (file: FoundFile): Promise<string> => {
    const pinned = !file.pinned;
    const route = pinned ? 'cache/pin' : 'cache/unpin';
    const { unmatched } = await call<PinResult>(route, { targets: [file.id] });
    if (unmatched.length > 0) return whenUnmatched(file);
    setFiles((all) => all.map((one) => (one.id === file.id ? { ...one, pinned } : one)));
    return `${nameOf(file)} is ${pinned ? 'pinned, and will not be evicted' : 'no longer pinned'}.`;
  };
  const purge = async (file: FoundFile): Promise<string> => {
    const { freedBytes, unmatched } = await call<PurgeResult>('cache/purge', {
      targets: [file.id],
    });
    if (unmatched.length > 0) return whenUnmatched(file);
    dropRow(file);
    return `${nameOf(file)} is purged: ${formatSize(freedBytes)} freed.`;
  };
  const report = (change: Promise<string>): void => void change.catch(explain).then(setStatus);

  return (
    <section ref={section} class="card" aria-labelledby="files">
      <div class="heading">
        <h2 id="files">Cached files</h2>
        <p class="note" role="status">
          <Prose text={status} />
        </p>
        <input
          ref={box}
          type="search"
          aria-label="Search the cache"
          aria-keyshortcuts="/"
          placeholder="Search by name, glob or SHA-256  ( / )"
          onInput={({ currentTarget }) => setAsked({ query: currentTarget.value })}
          onKeyDown={({ key }) => key === 'Enter' && setAsked({ ...asked })}
        />
      </div>
      <ul>
        {files.map((file) => (
          <FileRow
            key={file.id}
            file={file}
            onPin={() => report(pin(file))}
            onPurge={() => report(purge(file))}
          />
        ))}
      </ul>
    </section>
  );
}

function describe({ files, more }: SearchResult, query: string): string {
  const found = counted(files.length, 'file');
  if (!query.trim()) return files.length > 0 ? 'Last used first' : 'The cache is empty.';
  if (files.length === 0) return 'No file matches.';
  return more ? `The first ${found}. Add a word to narrow it.` : found;
}
