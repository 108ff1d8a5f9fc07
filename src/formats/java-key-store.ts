import { createHash } from 'node:crypto';
import { certificatesIn } from './certificates.js';

const MAGIC = 0xfeedfeed;
const VERSION = 2;
const TRUSTED_CERTIFICATE = 2;
/** The JDK hashes this text, after the password and before the store. */
const SALT = 'Mighty Aphrodite';

/** A JKS file without a password that trusts these PEM certificates. A JVM reads no PEM bundle. */
export function trustStoreOf(pem: string): Buffer {
  const entries = [...pem.matchAll(/-----BEGIN CERTIFICATE-----([^-]+)-----END/g)].map(
    ([, base64 = ''], index) => {
      const der = Buffer.from(base64, 'base64');
      const [alias, createdAt] = [text(String(index)), Buffer.alloc(8)];
      const head = [integer(TRUSTED_CERTIFICATE), alias, createdAt, text('X.509')];
      return Buffer.concat([...head, integer(der.length), der]);
    },
  );
  const store = Buffer.concat([...[MAGIC, VERSION, entries.length].map(integer), ...entries]);
  return Buffer.concat([store, createHash('sha1').update(SALT).update(store).digest()]);
}

/** The certificates of a JDK's `cacerts`, as PEM. Both JKS and its PKCS #12 have them as plain DER. */
export function certificatesInStore(store: Buffer): string[] {
  // A certificate is a long sequence that starts with another.
  const starts = store.toString('latin1').matchAll(/0\x82..0[\x81\x82]/gs);
  return [...starts].flatMap(({ index }) =>
    certificatesIn(store.subarray(index, index + 4 + store.readUInt16BE(index + 2))),
  );
}

function integer(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

function text(ascii: string): Buffer {
  return Buffer.concat([integer(ascii.length).subarray(2), Buffer.from(ascii)]);
}
