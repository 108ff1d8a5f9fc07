import { existsSync } from 'node:fs';
import { delimiter, resolve } from 'node:path';
import { quoted } from '../formats/printable.js';
import type { NetworkSettings } from '../protocol/fetch.js';
import {
  readCertificates,
  readClientCertificate,
  type CertificateChoices,
} from './certificate-files.js';

const TRUST_VARIABLES = ['SSL_CERT_FILE', 'SSL_CERT_DIR', 'CURL_CA_BUNDLE', 'NODE_EXTRA_CA_CERTS'];

export interface TlsChoices extends CertificateChoices {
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

/** Paths, since these are often whole bundles, and the daemon reads each only once. */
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
