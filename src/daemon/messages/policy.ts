/** All that differs between one front end's requests and another's. Nothing below a front end asks who is calling. */
export interface Policy {
  /** RFC 9111's rules for a shared cache apply, and not those for a private one. */
  readonly isShared: boolean;
  /** Of a package repository, keeps a root index with its signature, and what mirrors have withdrawn. */
  readonly standsInForMirrors: boolean;
  /** Gives a stale copy, and says so, when the origin is out of reach or allows it (RFC 9111 §4.2.4). */
  readonly servesStale: boolean;
  /** With `authorized`, private bytes are served only after the origin has accepted this very request. */
  readonly privateBytes: 'all' | 'authorized';
  /** Whether a redirect is followed, or is itself the answer. */
  readonly redirects: 'follow' | 'return';
  /** Whether an error status that no other source can make up for is a failure, or is itself the answer. */
  readonly errors: 'fail' | 'return';
  /** An error that has a lifetime is not asked for again until that is over. */
  readonly cachesErrors: boolean;
  /** A body that may not be stored is passed on as it comes, or lies in the store only until it is delivered. */
  readonly unstorable: 'relay' | 'spool';
  /** `links` reads RFC 6249 headers. `negotiate` also offers the Metalink types and reads such documents. */
  readonly mirrorLists: 'negotiate' | 'links' | 'ignore';
  /** Waits its turn at a busy host, and retries one that has not answered. Proxy clients have retries of their own. */
  readonly patient: boolean;
  /** A transfer that the next request will need goes on after its reader has left. */
  readonly backgroundFill: boolean;
  /** Remembers who said that a URL has a blob, for `lookup` and `--offline`. */
  readonly remembersClaims: boolean;

  /** Keeps, privately, what an offline replay needs and a shared cache would not store. */
  readonly keepsForOffline?: boolean;
  /** Answers with the last that is known, and asks nobody. */
  readonly offline?: boolean;
  /** Answers with a held file however old it is, and asks only for what is not held. */
  readonly preferOffline?: boolean;
  /** Asks the origin, whatever is fresh and whatever the requester's own digest names. */
  readonly refresh?: boolean;
  /** For a server whose digest headers are wrong. */
  readonly ignoresDigestHeaders?: boolean;
  /** The repository's root index may be out of date, so its hashes are not used. */
  readonly ignoresIndexClaims?: boolean;
  /** Joins the bytes of two responses, without a digest or a strong validator, if an overlap matches. */
  readonly resumes?: boolean;
  /** Takes from the shared tier only what a digest names. */
  readonly ignoresRecords?: boolean;
  /** A mount's own login goes with it. What that fetches is for the mount's clients, not for a bucket's readers. */
  readonly sendsSharedLogin?: boolean;
  /** Hashes a held blob again before it is delivered. */
  readonly verify?: boolean;
  /** Transfers no payload: a dry run, or a HEAD. */
  readonly headOnly?: boolean;
  /** Sends the request as it is and stores nothing. Needs `unstorable: 'relay'`. */
  readonly passThrough?: boolean;
  /** Nobody is waiting for it, so it leaves the link to other requests. */
  readonly background?: boolean;
  /** The file is kept elsewhere too, so it is evicted before anything else. */
  readonly yields?: boolean;
}

/** Spelt out, because V8 copies an object ten times as fast if the copy gains no property. */
const UNSET = {
  keepsForOffline: false,
  offline: false,
  preferOffline: false,
  refresh: false,
  ignoresDigestHeaders: false,
  ignoresIndexClaims: false,
  resumes: false,
  ignoresRecords: false,
  sendsSharedLogin: false,
  verify: false,
  headOnly: false,
  passThrough: false,
  background: false,
  yields: false,
};

/** For the owner of the socket. */
export const DOWNLOAD_POLICY: Policy = {
  isShared: false,
  standsInForMirrors: false,
  servesStale: false,
  privateBytes: 'all',
  redirects: 'follow',
  errors: 'fail',
  cachesErrors: false,
  unstorable: 'spool',
  mirrorLists: 'negotiate',
  patient: true,
  backgroundFill: false,
  remembersClaims: true,
  ...UNSET,
};

/** For a client of a proxy port. */
export const PROXY_POLICY: Policy = {
  isShared: true,
  standsInForMirrors: true,
  servesStale: true,
  privateBytes: 'authorized',
  redirects: 'return',
  errors: 'return',
  cachesErrors: true,
  unstorable: 'relay',
  mirrorLists: 'ignore',
  patient: false,
  backgroundFill: true,
  remembersClaims: false,
  ...UNSET,
};
