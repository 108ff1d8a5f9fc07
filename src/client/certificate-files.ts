import type { KeyObject } from 'node:crypto';
import { SemelError } from '../errors.js';
import {
  certificatesIn,
  MAX_CERTIFICATE_FILE_BYTES,
  privateKeyIn,
} from '../formats/certificates.js';
import { nodeCrypto } from '../formats/node-crypto.js';
import { quoted } from '../formats/printable.js';
import { formatSize } from '../formats/units.js';
import type { ClientCertificate } from '../protocol/fetch.js';
import { readStart } from './read-start.js';

export interface CertificateChoices {
  /** A file with a client certificate, and with its key unless `key` names another. */
  cert?: string;
  key?: string;
  /** Asked only if the key is encrypted. */
  passphrase?: () => string | undefined;
}

export function readClientCertificate(choices: CertificateChoices): ClientCertificate | undefined {
  const { cert: certPath, key: keyPath, passphrase } = choices;
  if (certPath === undefined) {
    if (keyPath === undefined) return undefined;
    throw new SemelError('usage', '--key needs --cert', {
      hint: "Name the key's certificate with --cert FILE.",
    });
  }
  const bytes = readLimited(certPath);
  const cert = readCertificates(certPath, bytes);
  const keyBytes = keyPath === undefined ? bytes : readLimited(keyPath);
  const key = readKey(keyPath ?? certPath, keyBytes, passphrase);
  if (attempt(() => new (nodeCrypto().X509Certificate)(cert).checkPrivateKey(key)))
    return { cert, key: key.export({ type: 'pkcs8', format: 'pem' }).toString() };
  const message = `the key does not belong to the first certificate in ${quoted(certPath)}`;
  throw new SemelError('bad-input', message, {
    hint: 'Check --cert and --key; in a chain, your own certificate comes first.',
  });
}

export function readCertificates(path: string, bytes = readLimited(path)): string {
  const certificates = certificatesIn(bytes);
  if (certificates.length > 0) return certificates.join('');
  throw new SemelError('bad-input', `${quoted(path)} holds no certificate`, {
    hint: 'PEM, DER and PKCS #7 are read. Convert a .p12 or .pfx with `openssl pkcs12 -nodes -in FILE`.',
  });
}

function readKey(
  path: string,
  bytes: Buffer,
  passphrase: CertificateChoices['passphrase'],
): KeyObject {
  const { createPrivateKey } = nodeCrypto();
  const pem = privateKeyIn(bytes);
  if (pem?.includes('ENCRYPTED')) {
    const key = attempt(() => createPrivateKey({ key: pem, passphrase: passphrase?.() ?? '' }));
    if (key) return key;
    const message = `the key in ${quoted(path)} is encrypted, and its passphrase is missing or wrong`;
    throw new SemelError('bad-input', message, {
      hint: 'Type it on a terminal, or decrypt the key with `openssl pkey -in FILE`.',
    });
  }
  const derTypes = ['pkcs8', 'pkcs1', 'sec1'] as const;
  const forms = pem
    ? [pem]
    : derTypes.map((type) => ({ key: bytes, format: 'der', type }) as const);
  const key = forms.map((form) => attempt(() => createPrivateKey(form))).find(Boolean);
  if (key) return key;
  throw new SemelError('bad-input', `${quoted(path)} holds no private key`, {
    hint: "Name the certificate's key with --key FILE.",
  });
}

function readLimited(path: string): Buffer {
  const bytes = readStart(path, MAX_CERTIFICATE_FILE_BYTES + 1);
  if (bytes.length <= MAX_CERTIFICATE_FILE_BYTES) return bytes;
  const message = `${quoted(path)} is over ${formatSize(MAX_CERTIFICATE_FILE_BYTES)}`;
  throw new SemelError('bad-input', message, {
    hint: 'Check that it is the file of certificates.',
  });
}

function attempt<T>(parse: () => T): T | undefined {
  try {
    return parse();
  } catch {
    return undefined;
  }
}
