import { isLinkLocal } from '../../http/addresses.js';
import { fieldValue, type Fields } from '../../http/fields.js';
import { bareHost, type HttpUrl } from '../../http/url.js';

/** AWS Signature Version 4, or Google's copy of it, in a header or in a query. */
const SIGNED_HEADERS = /SignedHeaders=([^,&\s]*)/i;
/** The headers that the cache sets itself, from what it holds. */
const REWRITTEN = /(^|;|%3b)(range|if-[a-z-]+)($|;|%3b)/i;

/** Why a request has to reach the origin as its client wrote it. Undefined if the cache may answer. */
export function reasonToBypass(
  method: string,
  { host, target }: HttpUrl,
  fields: Fields,
): string | undefined {
  if (isLinkLocal(bareHost(host))) return 'what a link-local address sends is never cached';
  if (method !== 'GET' && method !== 'HEAD') return `the response to ${method} is never cached`;
  if (hasBody(fields)) return 'the response to a request with a body is never cached';
  if (signsRewrittenFields(target, fields))
    return "the request's signature covers headers that a cache would change";
  return undefined;
}

export function hasBody(fields: Fields): boolean {
  return (
    fieldValue(fields, 'transfer-encoding') !== undefined ||
    Number(fieldValue(fields, 'content-length')) > 0
  );
}

function signsRewrittenFields(target: string, fields: Fields): boolean {
  const login = fieldValue(fields, 'authorization') ?? '';
  // Azure signs the range and the conditions, even where there are none.
  if (login.startsWith('SharedKey ')) return true;
  const signed = (SIGNED_HEADERS.exec(login) ?? SIGNED_HEADERS.exec(target))?.[1];
  if (signed === undefined) return false;
  const signsCoding = /accept-encoding/i.test(signed);
  return (
    REWRITTEN.test(signed) || (signsCoding && fieldValue(fields, 'accept-encoding') !== 'identity')
  );
}
