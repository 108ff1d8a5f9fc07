import type { ErrorReport } from '../errors.js';
import type { Claim, FileDescription } from '../formats/description.js';
import { safeSegment } from '../formats/file-name.js';
import { orderMirrors } from '../formats/mirror-order.js';
import { fieldValue, type Fields } from '../http/fields.js';
import { isHttpUrl, lastSegment, parseUrl, withoutUserinfo } from '../http/url.js';
import type { FetchRequest, FileResult, FileSpec } from './fetch.js';

const ACTION = /^(downloads?|attachment|content|export|latest|raw)$/i;
const SCRIPT = /\.(php\d?|as[phm]x?|jsp|cgi|cfm|pl|do|action|html?)$/i;

/** A file of a Metalink. */
export function describedSpec(file: FileDescription): FileSpec {
  const { name, size, pieces, alternates, mirrors, digests } = file;
  const claims = digests.map((digest): Claim => ({ ...digest, author: 'metalink' }));
  return {
    name,
    size,
    pieces,
    alternates,
    mirrors,
    claims,
    private: file.private,
    metalinkSignature: file.signature,
  };
}

/** The name that a file has until a server says otherwise. */
export function provisionalName({ name, url = '' }: FileSpec): string {
  return name ?? (isHttpUrl(url) ? safeSegment(lastSegment(parseUrl(url))) : null) ?? 'index.html';
}

/** Whether a URL ends in its file's name, unlike `download?id=1` or a directory. */
export function namesItsFile(text: string): boolean {
  const url = parseUrl(text);
  const name = lastSegment(url);
  if (safeSegment(name) === undefined || ACTION.test(name)) return false;
  return !url.target.includes('?') || (name.includes('.') && !SCRIPT.test(name));
}

/** Where a file would come from, best first. */
export function plannedSources(spec: FileSpec, location?: string): FileResult['sources'] {
  const { url = [], userMirrors = [], mirrors = [] } = spec;
  const listed = orderMirrors(mirrors, location).map((mirror) => mirror.url);
  return [url, userMirrors, listed].flat().map((one) => ({ url: withoutUserinfo(one), bytes: 0 }));
}

/** What can be said of a file before anyone has been asked. */
export function blankResult({ url, name, size, claims }: FileSpec): FileResult {
  return {
    url: url === undefined ? null : withoutUserinfo(url),
    name: name ?? null,
    path: null,
    size: size ?? null,
    sha256: claims?.find(({ algorithm }) => algorithm === 'sha-256')?.hex ?? null,
    status: 'planned',
    reason: '',
    verified: false,
    networkBytes: 0,
    sharedBytes: 0,
    reusedBytes: 0,
    sources: [],
    warnings: [],
  };
}

export function withSigner(result: FileResult, signedBy: string | undefined): FileResult {
  return signedBy === undefined ? result : { ...result, verified: true, signedBy };
}

export function failed(result: FileResult, error: ErrorReport): FileResult {
  return {
    ...result,
    status: 'failed',
    reason: error.message,
    verified: false,
    signedBy: undefined,
    error,
  };
}

/**
 * The request for one file of a batch. Its own headers replace the batch's of the same name. A name
 * that a list gave its URL stays out, or the cache would remember it as the server's choice.
 */
export function requestFor(shared: FetchRequest, spec: FileSpec, own: Fields = []): FetchRequest {
  const name = spec.url === undefined ? spec.name : undefined;
  // V8 is slow to spread a second object into a first.
  const request = Object.assign({}, shared, spec, { name });
  if (own.length === 0) return request;
  const others = (shared.network?.headers ?? []).filter(
    ([field]) => fieldValue(own, field.toLowerCase()) === undefined,
  );
  return { ...request, network: { ...shared.network, headers: [...others, ...own] } };
}
