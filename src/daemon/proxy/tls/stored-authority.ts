import { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { join } from 'node:path';
import { Semaphore } from '../../../concurrency.js';
import { messageOf, SemelError } from '../../../errors.js';
import type { AuthorityResult } from '../../../protocol/daemon.js';
import {
  readAuthority,
  writeAuthority,
  type AuthorityFile,
  type KeyAndChain,
} from './authority-file.js';
import { Authority, loadCertificates } from './authority.js';
import { withoutRootKey } from './root-key-migration.js';

const FILE_NAME = 'authority.pem';
const LIFETIME_DAYS = 3650;
const EXPIRY_NOTICE_MS = 90 * 86_400_000;
/** Java takes ten certificates in a handshake, the server's own included. */
const MAX_CHAIN = 9;

interface StoredSigner {
  authority: Authority;
  signsFor: (host: string, now: number) => boolean;
}

interface Issued extends AuthorityFile {
  signers: StoredSigner[];
  /** Of the root, as are `permitted` and `expiresAt`. */
  name: string;
  permitted: readonly string[];
  expiresAt: number;
}

/**
 * The authority behind `decrypt = true`. Java ignores the name constraints of a root, so the root's
 * key signs a constrained intermediate and is then forgotten. A further host therefore takes a new
 * root, which is made only when the operator asks for it, since clients have to install it.
 */
export class StoredAuthority {
  readonly #path: string;
  readonly #now: () => number;
  readonly #changes = new Semaphore();
  #issued: Issued | undefined;

  constructor(cacheDir: string, now: () => number) {
    this.#path = join(cacheDir, FILE_NAME);
    this.#now = now;
  }

  /** The one that clients have to install, as PEM. */
  get certificate(): string | undefined {
    return this.#issued?.root;
  }

  /** The oldest that may sign for the host, since most clients trust that one. */
  for(host: string): Authority | undefined {
    return this.#issued?.signers.find(({ signsFor }) => signsFor(host, this.#now()))?.authority;
  }

  /** Reads the authority, or makes it on first use. Returns what its operator has to see to. */
  load(hosts: readonly string[]): Promise<string[]> {
    return this.#changes
      .run(1, async () => {
        this.#issued = await this.#read();
        if (hosts.length === 0) return [];
        this.#issued ??= await this.#issue(hosts);
        return this.#warnings(this.#issued, hosts);
      })
      .catch((error: unknown) => [`nothing is decrypted: ${messageOf(error)}`]);
  }

  /** The certificate to install: issued anew if it lacks one of these hosts, or will soon expire. */
  certify(hosts: readonly string[], { newKey }: { newKey: boolean }): Promise<AuthorityResult> {
    if (hosts.length === 0) {
      const hint = 'Add decrypt = true to a [[rule]] with hosts, and run `semel daemon reload`.';
      throw new SemelError('bad-config', 'no rule decrypts any host', { hint });
    }
    return this.#changes.run(1, async () => {
      const old = newKey ? undefined : await this.#read();
      const isCurrent = old && this.#warnings(old, hosts).length === 0;
      this.#issued = isCurrent ? old : await this.#issue(hosts, old);
      const certificate = this.#issued.root;
      return {
        certificate,
        fingerprint: new X509Certificate(certificate).fingerprint256,
        hosts: [...this.#issued.permitted],
        expiresAt: new Date(this.#issued.expiresAt).toISOString(),
        keyFile: this.#path,
        isNew: !isCurrent,
      };
    });
  }

  #warnings(issued: Issued, hosts: readonly string[]): string[] {
    const remedy = 'run `semel daemon ca`, and install what it prints';
    const missing = hosts.filter((host) => !permits(issued.permitted, host)).join(', ');
    if (missing)
      return [`the authority does not cover ${missing}, which stays tunnelled: ${remedy}`];
    const day = new Date(issued.expiresAt).toISOString().slice(0, 10);
    const expiresSoon = issued.expiresAt - this.#now() < EXPIRY_NOTICE_MS;
    return expiresSoon ? [`the authority is valid until ${day}: ${remedy}`] : [];
  }

  async #read(): Promise<Issued | undefined> {
    const file = await readAuthority(this.#path);
    const rootKey = file?.keys.find(({ chain }) => chain.length === 0)?.key;
    if (!file || !rootKey) return file && described(file);
    return this.#write(await withoutRootKey({ key: rootKey, certificate: file.root }));
  }

  /** The new root cross-signs the old one, so that a client with either accepts the old hosts. */
  async #issue(hosts: readonly string[], old?: Issued): Promise<Issued> {
    const { signForAuthority } = await loadCertificates();
    const permitted = [...new Set([...(old?.permitted ?? []), ...hosts])];
    const profile = { days: LIFETIME_DAYS, permitted };
    const { pem: root } = await Authority.create({ ...profile, name: 'semel proxy', isRoot: true });
    const { pem } = await Authority.create({ ...profile, name: 'semel proxy signer' }, root);
    const keys = [{ key: pem.key, chain: [pem.certificate] }];
    if (old) {
      // Java fails on a chain with two sets of constraints, and an intermediate has its own.
      const hasIntermediate = new X509Certificate(old.keys.at(-1)?.chain[0] ?? old.root).ca;
      const limits = { permitted: hasIntermediate ? undefined : old.permitted, isRoot: true };
      const crossed = { name: old.name, days: LIFETIME_DAYS, ...limits };
      const link = await signForAuthority(old.root, crossed, root);
      const kept = old.keys.filter(({ chain }) => chain.length < MAX_CHAIN);
      keys.unshift(...kept.map(({ key, chain }) => ({ key, chain: [...chain, link] })));
    }
    return this.#write({ keys, root: root.certificate });
  }

  async #write(file: AuthorityFile): Promise<Issued> {
    await writeAuthority(this.#path, file);
    return described(file);
  }
}

async function described(file: AuthorityFile): Promise<Issued> {
  const { permittedBy } = await loadCertificates();
  const { subject, validTo } = new X509Certificate(file.root);
  return {
    ...file,
    signers: file.keys.map((one) => signerOf(one, permittedBy(one.chain[0] ?? ''))),
    name: subject.replace(/^CN=/, ''),
    permitted: permittedBy(file.root).sort(),
    expiresAt: Date.parse(validTo),
  };
}

function signerOf({ key, chain }: KeyAndChain, permitted: readonly string[]): StoredSigner {
  const [certificate = ''] = chain;
  const parsed = new X509Certificate(certificate);
  const [from, to] = [Date.parse(parsed.validFrom), Date.parse(parsed.validTo)];
  const covers = (host: string): boolean =>
    permits(permitted, host) || Boolean(isIP(host) ? parsed.checkIP(host) : parsed.checkHost(host));
  return {
    authority: new Authority({ key, certificate }, chain.join('')),
    signsFor: (host, now) => from <= now && now < to && covers(host),
  };
}

function permits(permitted: readonly string[], host: string): boolean {
  return permitted.some((name) => host === name || (!isIP(name) && host.endsWith(`.${name}`)));
}
