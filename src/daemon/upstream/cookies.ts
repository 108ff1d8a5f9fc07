import { createRequire } from 'node:module';
import { isIP } from 'node:net';
import type * as ToughCookie from 'tough-cookie';
import type { SavedCookie } from '../../formats/cookie-file.js';
import { fieldLines, type ResponseHead } from '../../http/fields.js';
import { bareHost, type HttpUrl } from '../../http/url.js';

/** RFC 6265 §6.1 asks for 4,096 bytes a cookie and 50 cookies a domain. */
const MAX_COOKIE_LENGTH = 8192;
const MAX_COOKIES_PER_RESPONSE = 50;
const MAX_COOKIES = 1000;

/** Most downloads meet no cookie, and the library brings the list of public suffixes with it. */
const library = (): typeof ToughCookie =>
  createRequire(import.meta.url)('tough-cookie') as typeof ToughCookie;

/** The cookies of one download: those of the user's file, and those that servers set on the way. */
export class Cookies {
  readonly #loaded = new Set<SavedCookie>();
  #jar: ToughCookie.CookieJar | undefined;
  #received: { line: string; url: HttpUrl }[] = [];

  constructor(private readonly saved: readonly SavedCookie[] = []) {}

  /** Those of the file that belong to a host. */
  savedFor({ host }: HttpUrl): SavedCookie[] {
    return this.saved.filter(
      ({ domain, includesSubdomains }) =>
        domain === bareHost(host) || (includesSubdomains && host.endsWith(`.${domain}`)),
    );
  }

  /** The value of a `Cookie` header. */
  headerFor(url: HttpUrl): string | undefined {
    for (const cookie of this.savedFor(url)) this.#load(cookie, url);
    return this.#jar?.getCookieStringSync(url.href) || undefined;
  }

  /** Notes a response's cookies. They count from the next `settle`. */
  receive(url: HttpUrl, { fields }: ResponseHead): boolean {
    const lines = fieldLines(fields, 'set-cookie').filter(
      ({ length }) => length <= MAX_COOKIE_LENGTH,
    );
    for (const line of lines.slice(0, MAX_COOKIES_PER_RESPONSE)) this.#received.push({ line, url });
    return lines.length > 0;
  }

  settle(): void {
    if (this.#received.length === 0) return;
    const jar = this.#openJar();
    const isFull = jar.serializeSync().cookies.length >= MAX_COOKIES + this.#loaded.size;
    for (const { line, url } of this.#received) {
      // A cookie of the file has to be in the jar before a server can replace it.
      for (const cookie of this.savedFor(url)) this.#load(cookie, url);
      if (!isFull) jar.setCookieSync(line, url.href, { ignoreError: true });
    }
    this.#received = [];
  }

  #load(saved: SavedCookie, { host }: HttpUrl): void {
    if (this.#loaded.has(saved)) return;
    this.#loaded.add(saved);
    const { name: key, value, path, secure, expiresAt, domain } = saved;
    const isWide = saved.includesSubdomains && domain.includes('.') && !isIP(domain);
    const expires = expiresAt === undefined ? undefined : new Date(expiresAt);
    const cookie = new (library().Cookie)({
      key,
      value,
      path,
      secure,
      expires,
      domain: isWide ? domain : null,
    });
    this.#openJar().setCookieSync(cookie, `https://${host}/`, { ignoreError: true });
  }

  #openJar(): ToughCookie.CookieJar {
    return (this.#jar ??= new (library().CookieJar)(undefined, { allowSecureOnLocal: false }));
  }
}
