import { STATUS_CODES } from 'node:http';
import { namesIn, parseCacheControl } from './cache-control.js';
import { fieldValue, withoutFields, type Field, type Fields, type ResponseHead } from './fields.js';

/** RFC 9110 §7.6.1 and RFC 9111 §3.1 */
const HOP_BY_HOP = [
  'connection',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authentication-info',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
];
/** These describe the stored body, which a 304 does not replace. */
const OF_THE_BODY = [
  'content-length',
  'content-range',
  'content-encoding',
  'content-md5',
  'content-digest',
  'etag',
];
/** Answers to one request's conditions or range, not to its URL. */
const NEVER_STORED = [304, 412, 416];
/** RFC 9110 §15.1. Without a lifetime they are stored to be revalidated. */
const CACHEABLE_BY_DEFAULT = [200, 203, 204, 206, 300, 301, 308, 404, 405, 410, 414, 501];

export type Storage = { store: true } | { store: false; reason: string };

/** RFC 9111 §3, for a GET. Whether it carried credentials is the caller's concern. */
export function judgeStorage(exchange: {
  request: Fields;
  response: ResponseHead;
  isShared: boolean;
}): Storage {
  const { request, response, isShared } = exchange;
  const { status, fields } = response;
  const said = parseCacheControl(fields);
  const refuse = (reason: string): Storage => ({ store: false, reason });

  if (parseCacheControl(request).has('no-store')) return refuse('the request says no-store');
  if (status < 200 || NEVER_STORED.includes(status)) return refuse(`a ${status} is never stored`);
  // §5.2.2.3: it overrides no-store for a cache that knows the status, and replaces it for one that does not.
  if (said.has('must-understand') ? !(status in STATUS_CODES) : said.has('no-store'))
    return refuse('the response says no-store');
  if (isShared && said.get('private') === '') return refuse('the response is private');
  if (namesIn(fieldValue(fields, 'vary')).includes('*'))
    return refuse('the response varies on everything');

  const hasLifetime =
    ['public', 'max-age', 's-maxage'].some((name) => said.has(name)) ||
    fieldValue(fields, 'expires') !== undefined;
  return hasLifetime || CACHEABLE_BY_DEFAULT.includes(status)
    ? { store: true }
    : refuse('it has no lifetime');
}

export function endToEndFields(fields: Fields): Field[] {
  const named = fieldValue(fields, 'connection');
  return withoutFields(fields, named ? HOP_BY_HOP.concat(namesIn(named)) : HOP_BY_HOP);
}

/** RFC 9111 §3.1. Set-Cookie could be stored, but one client's cookie must never reach another. */
export function storableFields(fields: Fields): Field[] {
  const said = parseCacheControl(fields);
  const personal = [
    ...namesIn(said.get('private')),
    ...namesIn(said.get('no-cache')),
    'set-cookie',
    'set-cookie2',
  ];
  return withoutFields(endToEndFields(fields), personal);
}

/** RFC 9111 §3.2. The old Age and Date belonged to the old exchange, so they go in any case. */
export function freshenFields(stored: Fields, from304: Fields): Field[] {
  const updates = withoutFields(endToEndFields(from304), OF_THE_BODY);
  const replaced = ['age', 'date', ...updates.map(([name]) => name.toLowerCase())];
  return storableFields([...withoutFields(stored, replaced), ...updates]);
}
