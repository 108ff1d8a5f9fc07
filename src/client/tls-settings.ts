import type { KeyObject } from 'node:crypto';
import { existsSync } from 'node:fs';
import { delimiter, resolve } from 'node:path';
import { orNothing, SemelError } from '../errors.js';
import {
  certificatesIn,
  MAX_CERTIFICATE_FILE_BYTES,
  privateKeyIn,
} from '../formats/certificates.js';
import { nodeCrypto } from '../formats/node-crypto.js';
import { quoted } from '../formats/printable.js';
import { formatSize } from '../formats/units.js';
import type { ClientCertificate, NetworkSettings } from '../protocol/fetch.js';
import { readStart } from './input.js';

const TRUST_VARIABLES = ['SSL_CERT_FILE', 'SSL_CERT_DIR', 'CURL_CA_BUNDLE', 'NODE_EXTRA_CA_CERTS'];

export interface TlsChoices {
  /** A file with a client certificate, and with its key unless `key` names another. */
  cert?: string;
  key?: string;
  /** Asked only if the key is encrypted. */
  passphrase?: () => string | undefined;
  /** A file of authorities to trust beside the system's. */
  cacert?: string;
  insecure?: boolean;
}

export function tlsSettings(
  choices: TlsChoices,
  warn: (message: string) => void,
  env: NodeJS.ProcessEnv,
): Pick<NetworkSettings, 'ca' | 'trustPaths' | 'clientCertificate' | 'insecure'> {
  const { cacert, insecure } = choices;
  if (insecure)
    warn('certificates are not checked, so anyone on the way can read or change the download');
  return {
    ca: cacert === undefined ? undefined : readCertificates(cacert),
    trustPaths: trustPathsIn(env, warn),
    clientCertificate: readClientCertificate(choices),
    insecure,
  };
}

/** Only the paths are sent: these are often large bundles, and the daemon reads each only once. */
function trustPathsIn(
  env: NodeJS.ProcessEnv,
  warn: (message: string) => void,
): string[] | undefined {
  const paths = TRUST_VARIABLES.flatMap((name) => {
    const value = env[name];
    if (!value) return [];
    const found = (name === 'SSL_CERT_DIR' ? value.split(delimiter) : [value]).filter(existsSync);
    if (found.length === 0) warn(`ignoring ${name}: ${quoted(value)} does not exist`);
    return found.map((path) => resolve(path));
  });
  return paths.length > 0 ? [...new Set(paths)] : undefined;
}

function readClientCertificate(choices: TlsChoices): ClientCertificate | undefined {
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
  if (orNothing(() => new (nodeCrypto().X509Certificate)(cert).checkPrivateKey(key)))
    return { cert, key: key.export({ type: 'pkcs8', format: 'pem' }).toString() };
  const message = `the key does not belong to the first certificate in ${quoted(certPath)}`;
  throw new SemelError('bad-input', message, {
    hint: 'Check --cert and --key; in a chain, your own certificate comes first.',
  });
}

function readCertificates(path: string, bytes = readLimited(path)): string {
  const certificates = certificatesIn(bytes);
  if (certificates.length > 0) return certificates.join('');
  throw new SemelError('bad-input', `${quoted(path)} holds no certificate`, {
    hint: 'PEM, DER and PKCS #7 are read. Convert a .p12 or .pfx with `openssl pkcs12 -nodes -in FILE`.',
  });
}

function readKey(path: string, bytes: Buffer, passphrase: TlsChoices['passphrase']): KeyObject {
  const { createPrivateKey } = nodeCrypto();
  const pem = privateKeyIn(bytes);
  if (pem?.includes('ENCRYPTED')) {
    const key = orNothing(() => createPrivateKey({ key: pem, passphrase: passphrase?.() ?? '' }));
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
  const key = forms.map((form) => orNothing(() => createPrivateKey(form))).find(Boolean);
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
