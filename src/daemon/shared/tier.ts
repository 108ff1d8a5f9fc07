import { LRUCache } from 'lru-cache';
import type { Logger } from 'pino';
import { asSemelError, hasCode, SemelError } from '../../errors.js';
import type { NetworkSettings } from '../../protocol/fetch.js';
import type { AwsEnvironment, SharedStatus } from '../../protocol/shared.js';
import type { Settings } from '../config/settings.js';
import type { Blob } from '../store/files/blob.js';
import { bestEffort } from '../store/index/best-effort.js';
import { Uploads } from '../store/index/uploads.js';
import type { Store } from '../store/store.js';
import type { Statistics } from '../transfer/statistics.js';
import type { Upstream } from '../upstream/upstream.js';
import { accessOf, namesBucket, type Access } from './access.js';
import { Login } from './aws/login.js';
import { readProfile, type Profile } from './aws/profile.js';
import { Bucket } from './bucket.js';
import { endpointOf, identityOf } from './s3/address.js';
import { Refusal } from './s3/refusal.js';
import { judgeSharing } from './shareable.js';
import { UploadQueue } from './upload-queue.js';

const MAX_BUCKETS = 64;

export interface SharedTierOptions {
  store: Store;
  upstream: Upstream;
  settings: () => Settings;
  log: Logger;
}

/** The buckets that callers have named, and the uploads that wait for them. Logins live here, in memory alone. */
export class SharedTier {
  readonly #options: SharedTierOptions;
  readonly #buckets = new LRUCache<string, Bucket>({ max: MAX_BUCKETS });
  readonly #logins = new LRUCache<string, Login>({ max: MAX_BUCKETS });
  /** Keyed by the object that a command sent, so that the AWS files are read once for each command. */
  readonly #profiles = new WeakMap<AwsEnvironment, Profile | SemelError>();
  readonly #reading = new Map<AwsEnvironment, Promise<void>>();
  readonly #closing = new AbortController();
  readonly #queues = new Map<string, UploadQueue>();

  constructor(options: SharedTierOptions) {
    this.#options = options;
  }

  get isBusy(): boolean {
    return [...this.#queues.values()].some(({ isBusy }) => isBusy);
  }

  get waitingUploads(): number {
    return Uploads.count(this.#options.store.database);
  }

  get latestBucket(): Bucket | undefined {
    return this.#buckets.find(() => true);
  }

  get pausedBuckets(): number {
    const paused = [...this.#buckets.values()].filter((bucket) => this.#problemOf(bucket));
    return new Set(paused.map(({ access }) => identityOf(access.address))).size;
  }

  /** Reads the caller's AWS settings, which `bucketFor` needs. Undefined if there is nothing to wait for. */
  prepare(network: NetworkSettings): Promise<unknown> | undefined {
    const aws = network.shared?.aws;
    if (!aws || this.#profiles.has(aws) || !namesBucket(this.#options.settings().shared, network))
      return undefined;
    const reading =
      this.#reading.get(aws) ??
      readProfile(aws)
        .catch(asSemelError)
        .then((profile) => {
          this.#profiles.set(aws, profile);
          this.#reading.delete(aws);
        });
    this.#reading.set(aws, reading);
    return reading;
  }

  /** Resolves once the uploads that were waiting for `prepare` are in their queues. */
  prepared(): Promise<unknown> {
    return Promise.all(this.#reading.values());
  }

  /** The caller's bucket, if it has one. Throws if its settings are faulty. */
  bucketFor(network: NetworkSettings): Bucket | undefined {
    const { upstream, settings, store } = this.#options;
    const config = settings().shared;
    if (!namesBucket(config, network)) return undefined;
    const asked = accessOf(config, network, this.#profileOf(network));
    if (!asked) return undefined;
    const tag = network.shared?.loginTag;
    const login = tag ? this.#savedLogin(asked, tag) : this.#loginOf(asked);
    // One caller's wrong password or dead proxy must not close the bucket to another.
    const key = JSON.stringify({ ...asked, login: login?.tag });
    const bucket = this.#buckets.get(key) ?? new Bucket(upstream, asked, login, store.now);
    this.#buckets.set(key, bucket);
    return bucket;
  }

  /** For a caller who can do without: faulty settings are a warning. */
  usableBucket(network: NetworkSettings, warn: (message: string) => void): Bucket | undefined {
    try {
      return this.bucketFor(network);
    } catch (error) {
      if (!hasCode(error, 'bad-config')) throw error;
      warn(`the shared tier is not used: ${error.message}. ${error.hint}`);
      return undefined;
    }
  }

  /** Lets the uploads from before a restart go on. Returns warnings. */
  async resumeUploads(network: NetworkSettings): Promise<string[]> {
    await this.prepare(network);
    const warnings: string[] = [];
    const bucket = this.usableBucket(network, (warning) => warnings.push(warning));
    if (bucket) this.queueFor(bucket);
    return warnings;
  }

  /** Settings that may be written to disk. Their login stays here, and is found again by its tag. */
  async withoutLogin(network: NetworkSettings | undefined): Promise<NetworkSettings | undefined> {
    const { aws, ...shared } = network?.shared ?? {};
    if (!network || !aws) return network;
    try {
      await this.prepare(network);
      const bucket = this.bucketFor(network);
      if (!bucket) return { ...network, shared: { variables: { url: 'off' } } };
      const { profile, caBundle } = this.#profileOf(network);
      return { ...network, shared: { ...shared, profile, caBundle, loginTag: bucket.login?.tag } };
    } catch (error) {
      const { message, hint } = asSemelError(error);
      return { ...network, shared: { ...shared, problem: { message, hint } } };
    }
  }

  /** Undefined for a caller who only reads. Uploads that were waiting for a login go on with this one. */
  queueFor(bucket: Bucket): UploadQueue | undefined {
    if (!bucket.access.write) return undefined;
    const { store, log } = this.#options;
    const identity = identityOf(bucket.access.address);
    const known = this.#queues.get(identity);
    const isAnonymous = !bucket.login && known?.bucket.login !== undefined;
    if (isAnonymous) return undefined;
    const queue = known ?? new UploadQueue(store, bucket, log);
    this.#queues.set(identity, queue);
    queue.use(bucket);
    return queue;
  }

  /** Queues the blob, if it may be shared. */
  upload(
    bucket: Bucket,
    { sha256: blob, size }: Blob,
    { overwrite }: { overwrite: boolean },
  ): void {
    if (overwrite) this.#options.log.warn({ sha256: blob }, `${bucket.name} has a bad copy`);
    if (judgeSharing(this.#options.store, blob, bucket.access, overwrite) !== 'shareable') return;
    const records = !bucket.access.digestsOnly;
    bestEffort(() => this.queueFor(bucket)?.add({ blob, size, records, overwrite }));
  }

  /** Leaves a bucket alone for a while, with one warning. */
  giveUp(bucket: Bucket, error: unknown, statistics: Statistics): void {
    const warning = bucket.giveUp(error);
    if (warning === undefined) return;
    statistics.warn(warning);
    this.#options.log.warn(warning);
    // An empty bucket denies a login that may not list it, and only an upload can change that.
    if (!(error instanceof Refusal && error.isDenial))
      this.queueFor(bucket)?.pause(bucket.describe(error));
  }

  /** Nobody is watching when an upload fails, so the next request is told. */
  reportUploads(bucket: Bucket, statistics: Statistics): void {
    const queue = this.queueFor(bucket);
    if (!queue?.unreported) return;
    statistics.warn(queue.unreported);
    queue.unreported = undefined;
  }

  statusOf(bucket: Bucket): SharedStatus {
    const { address, write, digestsOnly } = bucket.access;
    const uploads = new Uploads(this.#options.store.database, identityOf(address));
    return {
      url: bucket.name,
      endpoint: endpointOf(address),
      write,
      digestsOnly,
      waitingUploads: uploads.backlog().files,
      problem: this.#problemOf(bucket) ?? null,
    };
  }

  async close(): Promise<void> {
    await this.prepared();
    this.#closing.abort();
    await Promise.all([...this.#queues.values()].map((queue) => queue.close()));
  }

  #problemOf({ breaker, access }: Bucket): string | undefined {
    const queue = this.#queues.get(identityOf(access.address));
    return (breaker.failure ?? queue?.breaker.failure)?.message;
  }

  #profileOf({ shared = {} }: NetworkSettings): Profile {
    const profile = shared.aws ? this.#profiles.get(shared.aws) : shared;
    if (profile instanceof SemelError) throw profile;
    if (!profile) throw new Error('the AWS settings have not been read');
    return profile;
  }

  #loginOf({ login: source, network, address: { region } }: Access): Login | undefined {
    if (!source) return undefined;
    const { upstream, store } = this.#options;
    const key = JSON.stringify([source.id, network, region]);
    const login =
      this.#logins.get(key) ??
      new Login(source, {
        upstream,
        network,
        region,
        now: store.now,
        closing: this.#closing.signal,
      });
    this.#logins.set(key, login);
    return login;
  }

  #savedLogin({ address }: Access, tag: string): Login {
    const logins = [...this.#buckets.values()]
      .filter(({ access }) => identityOf(access.address) === identityOf(address))
      .flatMap(({ login }) => login ?? []);
    const login = logins.find((one) => one.tag === tag) ?? logins[0];
    if (login) return login;
    throw new SemelError('bad-config', "the job's login was lost when the daemon stopped", {
      hint: 'Run any command that uses the bucket with a login.',
    });
  }
}
