import type { Entry } from '../store/index/entries.js';
import type { Store } from '../store/store.js';
import type { Access } from './access.js';
import { recordOf, resourceOf, type UrlRecord } from './records.js';

const MAX_ENTRIES_READ = 100;
const MAX_RECORDS_PER_BLOB = 16;

/**
 * Every reader of the bucket can get every blob. So a blob is shared only if its digest is published
 * or, if URLs are shared too, a strong validator can confirm it. A repair
 * replaces a damaged object, whose record is in the bucket already.
 */
export function judgeSharing(
  store: Store,
  sha256: string,
  { digestsOnly }: Pick<Access, 'digestsOnly'>,
  isRepair = false,
): 'shareable' | 'private' | 'unclaimed' {
  const row = store.files.blob(sha256);
  if (!row) return 'unclaimed';
  const entries = publicEntries(store, sha256);
  const staysHere = entries.length > 0 && entries.every(isConfined);
  if (row.private || store.blobs.transient.has(sha256) || staysHere) return 'private';
  const hasRecord =
    !digestsOnly && (isRepair || recordsOf(store, { sha256, size: row.size }).size > 0);
  return row.claimed || hasRecord ? 'shareable' : 'unclaimed';
}

/** The records of a shareable blob, by resource. Only what an origin sent us is recorded. */
export function recordsOf(
  store: Store,
  blob: Pick<UrlRecord, 'sha256' | 'size'>,
): Map<string, UrlRecord> {
  const witnessed = publicEntries(store, blob.sha256).filter(
    (entry) =>
      entry.response.status === 200 &&
      !entry.response.fromRecord &&
      !entry.response.mayBeCut &&
      !isConfined(entry),
  );
  const direct = witnessed.filter(({ response }) => !response.via);
  // The target of a redirect is looked up under its own key, if it has one.
  const signed = witnessed.filter(({ version }) => !direct.some((own) => own.version === version));
  const records = [...direct, ...signed].flatMap(({ key, response }) => {
    const record = recordOf(blob, response);
    return record ? [[resourceOf({ key, via: response.via }), record] as const] : [];
  });
  return new Map(records.slice(0, MAX_RECORDS_PER_BLOB).reverse());
}

/** A public blob may also have come to someone with a login. */
function publicEntries(store: Store, sha256: string): Entry[] {
  return store.entries
    .withBlob(sha256, MAX_ENTRIES_READ)
    .filter(({ response }) => !response.private);
}

/** Fetched with `--insecure` or with a mount's own login, so other machines must not get it. */
function isConfined({ response }: Entry): boolean {
  return response.insecure === true || response.sharedLogin === true;
}
