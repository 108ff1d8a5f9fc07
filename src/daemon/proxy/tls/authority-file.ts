import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readFile, rename, rm, writeFile } from 'node:fs/promises';
import { diskError, messageOf, SemelError, systemCode } from '../../../errors.js';
import { certificatesIn, privateKeyIn } from '../../../formats/certificates.js';

/** A key, its certificate, and those that lead from there to the root. In PEM. */
export interface KeyAndChain {
  key: string;
  chain: string[];
}

/** The file has each key followed by its chain, the oldest first, and at its end the root. */
export interface AuthorityFile {
  keys: KeyAndChain[];
  root: string;
}

/** Undefined if there is none yet. */
export async function readAuthority(path: string): Promise<AuthorityFile | undefined> {
  try {
    const parts = (await readFile(path, 'latin1')).split(/(?=-----BEGIN PRIVATE KEY)/);
    const keys = parts.map((part) => {
      const bytes = Buffer.from(part, 'latin1');
      const [key, chain] = [privateKeyIn(bytes), certificatesIn(bytes)];
      if (!key || !chain[0]) throw new Error('it lacks a key or a certificate');
      if (!new X509Certificate(chain[0]).checkPrivateKey(createPrivateKey(key)))
        throw new Error("its key is not its certificate's");
      return { key: `${key}\n`, chain };
    });
    const root = keys.at(-1)?.chain.pop() ?? '';
    const certificate = new X509Certificate(root);
    if (!certificate.verify(certificate.publicKey)) throw new Error('its root is missing');
    return { keys, root };
  } catch (cause) {
    if (systemCode(cause) === 'ENOENT') return undefined;
    const hint = 'Restore the file, or make a new authority with `semel daemon ca --renew`.';
    throw new SemelError('disk', `cannot use ${path}: ${messageOf(cause)}`, { hint, cause });
  }
}

/** All goes in one file, so that a crash cannot leave a key with another's certificate. */
export async function writeAuthority(path: string, { keys, root }: AuthorityFile): Promise<void> {
  const text = [...keys.flatMap(({ key, chain }) => [key, ...chain]), root].join('');
  const temporary = `${path}.new`;
  try {
    await rm(temporary, { force: true });
    await writeFile(temporary, text, { mode: 0o600, flush: true });
    await rename(temporary, path);
  } catch (error) {
    throw diskError(`write ${path}`, error);
  }
}
