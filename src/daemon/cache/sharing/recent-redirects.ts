import { LRUCache } from 'lru-cache';
import type { Digest } from '../../../formats/description.js';
import type { HttpUrl } from '../../../http/url.js';
import { digestName } from '../../store/index/names.js';

const LOCATIONS_PER_DIGEST = 8;
const MEMORY = { maxSize: 4 * 1024 * 1024, ttl: 24 * 3600 * 1000 };

/** The URL that a chain of redirects began at, and its cache key. */
export interface Referrer {
  url: HttpUrl;
  key: string;
}

/** How a client came by a URL. */
export interface Referral {
  /** Unset for a mirror, which a response only named. */
  referrer?: Referrer;
  /** Only this client's next request is keyed by the referrer: another's redirect must not choose an entry for it. */
  client?: string;
  private: boolean;
  /** The tag of the login that led to it. */
  owner?: string;
}

interface Announcement {
  /** The origin that announced the digest. */
  author: string;
  location: HttpUrl;
}

/** Where clients were lately sent. One that follows a redirect by itself makes a new request, which knows nothing of the first. */
export class RecentRedirects {
  /** Kept separately, so that the many public referrals do not evict the private ones. */
  readonly #public = referralsByLocation();
  readonly #private = referralsByLocation();
  readonly #byDigest = new LRUCache<string, Announcement[]>({ max: 1024 });

  note({ href }: HttpUrl, referral: Referral): void {
    const referrals = referral.private ? this.#private : this.#public;
    // Browsers tidy a URL before they ask for it.
    referrals.set(href, referral).set(new URL(href).href, referral);
  }

  /** A URL that was also given out without a login is no secret. */
  to({ href }: HttpUrl): Referral | undefined {
    return this.#public.get(href) ?? this.#private.get(href);
  }

  /** A hint for finding the transfer that the client will start, and never a claim about its URL. */
  noteDigests(digests: readonly Digest[], redirector: HttpUrl, location: HttpUrl): void {
    const latest = { author: redirector.origin, location: { ...location, userinfo: undefined } };
    for (const name of digests.map(digestName)) {
      const others = (this.#byDigest.get(name) ?? []).filter(
        (old) => old.author !== latest.author || old.location.href !== location.href,
      );
      this.#byDigest.set(name, [latest, ...others].slice(0, LOCATIONS_PER_DIGEST));
    }
  }

  /** Given a redirector, only its own: a stranger's bad mirror must not spoil its clients' downloads. */
  locationsOf(digests: readonly Digest[], redirector: HttpUrl | undefined): HttpUrl[] {
    return digests
      .flatMap((digest) => this.#byDigest.get(digestName(digest)) ?? [])
      .filter(({ author }) => author === (redirector?.origin ?? author))
      .map(({ location }) => location);
  }
}

function referralsByLocation(): LRUCache<string, Referral> {
  return new LRUCache({
    ...MEMORY,
    sizeCalculation: ({ referrer }, href) => 300 + href.length + 3 * (referrer?.key.length ?? 0),
  });
}
