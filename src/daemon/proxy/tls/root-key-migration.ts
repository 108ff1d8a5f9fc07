import { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import type { KeyAndCertificate } from '../../../protocol/run.js';
import type { AuthorityFile } from './authority-file.js';
import { loadCertificates } from './authority.js';

const DAY_MS = 86_400_000;
/** Apple's systems refuse a server certificate that lasts over 825 days. */
const SERVER_DAYS = 800;

/**
 * For a file that holds its root's key. Such a root has a path length of zero, so clients would
 * refuse an intermediate below it. It signs server certificates for the rest of its life instead.
 */
export async function withoutRootKey(root: KeyAndCertificate): Promise<AuthorityFile> {
  const { newKey, permittedBy, signForServer } = await loadCertificates();
  const hosts = permittedBy(root.certificate).flatMap((name) =>
    isIP(name) ? name : [name, `*.${name}`],
  );
  const end = Date.parse(new X509Certificate(root.certificate).validTo);
  const keys = [];
  for (let from = Math.min(Date.now(), end - 1); from < end; from += SERVER_DAYS * DAY_MS) {
    const [key, days] = [newKey(), Math.min(SERVER_DAYS, (end - from) / DAY_MS)];
    keys.push({ key, chain: [await signForServer(root, { hosts, key, days, from })] });
  }
  return { keys, root: root.certificate };
}
