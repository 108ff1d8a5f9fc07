import { LRUCache } from 'lru-cache';
import { isImpersonal, mayBeLogin } from '../../http/credentials.js';
import type { Field, Fields, ResponseHead } from '../../http/fields.js';
import type { ProxyUrl } from '../../http/proxy-url.js';
import { redactUrl, type HttpUrl } from '../../http/url.js';
import type { TraceEvent } from '../../protocol/trace.js';

const HIDDEN = '***';
const PLAIN_REQUEST_FIELD =
  /^(host|range|if-.*|content-(length|type)|x-amz-(checksum-mode|date))$/i;
const PLAIN_RESPONSE_FIELD =
  /^((www|proxy)-authenticate|access-control-.*|.*(checksum|etag|sha256).*)$/i;

/** Tells one listener of its requests and their answers, without their secrets. */
export class Trace {
  readonly #failed = new LRUCache<string, true>({ max: 1000 });

  constructor(private readonly tell: (event: TraceEvent) => void) {}

  request(method: string, { href }: HttpUrl, fields: Fields, proxy?: ProxyUrl): void {
    // Whatever header a user adds may be a login.
    const isSecret = ([name]: Field): boolean =>
      !isImpersonal(name) && !PLAIN_REQUEST_FIELD.test(name);
    const isRetry = this.#failed.delete(href);
    this.tell({
      type: 'request',
      method,
      url: redactUrl(href),
      proxy: proxy?.origin,
      isRetry,
      fields: shown(fields, isSecret),
    });
  }

  response({ href }: HttpUrl, { status, statusText = '', isHttp2, fields }: ResponseHead): void {
    const isSecret = (field: Field): boolean =>
      mayBeLogin(field) && !PLAIN_RESPONSE_FIELD.test(field[0]);
    if (status >= 400) this.#failed.set(href, true);
    this.tell({
      type: 'response',
      url: redactUrl(href),
      status,
      statusText,
      isHttp2,
      fields: shown(fields, isSecret),
    });
  }

  failure({ href }: HttpUrl, { message }: Error): void {
    this.#failed.set(href, true);
    this.tell({ type: 'failure', message });
  }
}

function shown(fields: Fields, isSecret: (field: Field) => boolean): Fields {
  return fields.map((field): Field => {
    const [name, value] = field;
    if (!isSecret(field))
      return [
        name,
        value.replace(/[^\s<>"]+/g, (word) => (/[?@]/.test(word) ? redactUrl(word) : word)),
      ];
    const scheme = /authorization$/i.test(name) ? /^(Basic|Digest|Bearer) /i.exec(value)?.[0] : '';
    return [name, (scheme ?? '') + HIDDEN];
  });
}
