import { Readable } from 'node:stream';
import { isDeepStrictEqual } from 'node:util';
import { hasCode } from '../../../errors.js';
import type { RepositoryFormat, RootIndex } from '../../../formats/repository/format.js';
import { formatOf } from '../../../formats/repository/formats.js';
import { directoryOf, isLoneIndex, nameOf } from '../../../formats/repository/layout.js';
import { badIndex } from '../../../formats/repository/listing.js';
import { MAX_ROOT_INDEX_BYTES, parseRootIndex } from '../../../formats/repository/root-index.js';
import { readUpTo } from '../../../http/chunks.js';
import { WHOLE } from '../../../http/extents.js';
import { redactUrl } from '../../../http/url.js';
import { urlUnder, type RepositoryFile } from '../../../protocol/repository.js';
import { MAX_SIGNATURE_BYTES } from '../../../signatures/neighbours.js';
import type { Verifier } from '../../../signatures/verifier.js';
import type { Blob } from '../../store/files/blob.js';
import { withoutQuery } from './roots.js';
import { unlessMissing, type WalkClient } from './walk-client.js';

type Warn = (message: string) => void;

/** A file of the set, with the signature that vouches for it. */
interface Vouched {
  signedBy?: string;
  files: RepositoryFile[];
}

export interface Signed extends Vouched {
  index: RootIndex;
}

/** The root index of one mirror and what is published with it. With a verifier, only what is signed. */
export class SignedSet {
  readonly #client: WalkClient;
  readonly #root: string;
  readonly #path: string;
  readonly #format: RepositoryFormat;
  readonly #verifier: Verifier | undefined;

  constructor(client: WalkClient, root: string, path: string, verifier?: Verifier) {
    this.#client = client;
    this.#root = root;
    this.#path = path;
    this.#format = formatOf(`/${path}`);
    this.#verifier = verifier;
  }

  /** Parses only the text that a signature covers. */
  async read(path: string, blob: Blob, givenSignature?: Buffer): Promise<Signed> {
    const origin = this.#originOf(path);
    if (!this.#verifier || isLoneIndex(origin)) {
      const vouched = await this.#vouchFor(path, blob, givenSignature);
      return { ...vouched, index: await parseRootIndex(blob.read(WHOLE), origin) };
    }
    const bytes = await readUpTo(blob.read(WHOLE), MAX_ROOT_INDEX_BYTES);
    if (!bytes) throw badIndex(origin, `it is over ${MAX_ROOT_INDEX_BYTES} bytes long`);
    const { files, signatures } = await this.#withSignature(path, blob, givenSignature);
    const { text, signedBy } = await this.#verifier.document(origin, bytes, signatures);
    return { index: await parseRootIndex(Readable.from([text]), origin), signedBy, files };
  }

  /** The rest of the set: the other of `InRelease` and `Release` if it says the same, and rpm's key. */
  async others({ index }: Signed, warn: Warn): Promise<RepositoryFile[]> {
    const path = this.#path;
    const members = this.#format.signedSet(nameOf(path)).map((name) => directoryOf(path) + name);
    const asked = new Set([path, this.#signaturePath(path)]);
    const files: RepositoryFile[] = [];
    for (const member of members) {
      if (asked.has(member)) continue;
      if (this.#format.paths.rootIndex.test(`/${member}`)) {
        const twin = await this.#ifSound(member, (blob) => this.read(member, blob), warn);
        if (twin) asked.add(this.#signaturePath(member));
        if (twin && isDeepStrictEqual(twin.index, index)) files.push(...twin.files);
        else if (twin) warn(`${member} is left out: it is of another generation than ${path}`);
      } else if (!this.#verifier) {
        const file = await this.#fetch(member, (blob) => this.#fileOf(member, blob));
        if (file) files.push(file);
      }
    }
    return files;
  }

  /** pacman's `NAME.files`. */
  async contents(warn: Warn): Promise<RepositoryFile[]> {
    const path = this.#format.contentsOf?.(this.#path);
    if (path === undefined) return [];
    return (await this.#ifSound(path, (blob) => this.#vouchFor(path, blob), warn))?.files ?? [];
  }

  /** A file that clients can do without is left out if it does not hold up. */
  #ifSound<T>(path: string, read: (blob: Blob) => Promise<T>, warn: Warn): Promise<T | undefined> {
    return this.#fetch(path, read).catch((error: unknown) => {
      if (!hasCode(error, 'bad-input', 'no-signature', 'bad-signature')) throw error;
      warn(`${path} is left out: ${error.message}`);
      return undefined;
    });
  }

  async #vouchFor(path: string, blob: Blob, givenSignature?: Buffer): Promise<Vouched> {
    const { files, signatures } = await this.#withSignature(path, blob, givenSignature);
    const content = (): AsyncIterable<Buffer> => blob.read(WHOLE);
    return {
      files,
      signedBy: await this.#verifier?.detached(this.#originOf(path), content, signatures),
    };
  }

  async #withSignature(
    path: string,
    blob: Blob,
    given?: Buffer,
  ): Promise<{ files: RepositoryFile[]; signatures: Buffer[] }> {
    const files = [this.#fileOf(path, blob)];
    const place = this.#signaturePath(path);
    const beside =
      place === undefined
        ? undefined
        : await this.#fetch(place, (signature) => {
            files.push(this.#fileOf(place, signature));
            return readUpTo(signature.read(WHOLE), MAX_SIGNATURE_BYTES);
          });
    return { files, signatures: [given ?? beside ?? []].flat() };
  }

  #fetch<T>(path: string, read: (blob: Blob) => Promise<T> | T): Promise<T | undefined> {
    return this.#client.readCurrent(urlUnder(this.#root, path), read).catch(unlessMissing);
  }

  #fileOf(path: string, { sha256, size }: Blob): RepositoryFile {
    const spent = this.#client.takeCost(sha256);
    return { path, kind: 'signed', digests: [{ algorithm: 'sha-256', hex: sha256 }], size, spent };
  }

  #signaturePath(path: string): string | undefined {
    const name = this.#format.signatureOf(nameOf(path));
    return name && directoryOf(path) + name;
  }

  #originOf(path: string): string {
    return redactUrl(withoutQuery(urlUnder(this.#root, path)));
  }
}
