import { readdirSync, readFileSync, statSync, type Stats } from 'node:fs';
import { join } from 'node:path';
import tls from 'node:tls';
import { orNothing } from '../errors.js';
import { certificatesIn, MAX_CERTIFICATE_FILE_BYTES } from '../formats/certificates.js';
import type { NetworkSettings } from './fetch.js';

/** Where systems keep all the authorities that they trust, their administrator's included. */
const SYSTEM_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/usr/local/etc/ssl/cert.pem',
  '/etc/ssl/cert.pem',
];
/** curl on Debian also trusts what was put here by hand. */
const SYSTEM_DIRECTORY = '/etc/ssl/certs';
const CERTIFICATE_NAME = /^[\da-f]{8}\.\d+$|\.(pem|crt|cer|der)$/i;
const HASHED_NAME = /^[\da-f]{8}\.\d+$/;
const MAX_FILES_IN_DIRECTORY = 4096;

/** `getCACertificates` came with Node 22.15. */
const node: { rootCertificates: readonly string[]; getCACertificates?(type: string): string[] } =
  tls;

export interface Trust extends Pick<NetworkSettings, 'ca' | 'trustPaths'> {
  /** `ca` is all that servers are checked against. Only a run's settings have this. */
  onlyCa?: boolean;
}

/** Every authority that a caller trusts, as PEM: Node's, the system's and its own. */
export function trustedCertificates({ ca = '', trustPaths = [], onlyCa }: Trust): string[] {
  if (onlyCa) return certificatesIn(Buffer.from(ca));
  const given = certificatesIn(Buffer.from([...node.rootCertificates, ca].join('\n')));
  return [...new Set([...given, ...systemCertificates(), ...trustPaths.flatMap(certificatesAt)])];
}

/** Node's stand in where the system has none. */
export function systemCertificates(bundle = systemBundle()): string[] {
  // macOS keeps its store in the keychain rather than in a file.
  const keychain = process.platform === 'darwin' ? node.getCACertificates?.('system') : undefined;
  const found = [
    ...certificatesIn(Buffer.from(keychain?.join('\n') ?? '')),
    ...bundle,
    ...readDirectory(SYSTEM_DIRECTORY, HASHED_NAME),
  ];
  return found.length > 0 ? found : certificatesIn(Buffer.from(node.rootCertificates.join('\n')));
}

export function systemBundle(): string[] {
  return SYSTEM_BUNDLES.filter(statOf).slice(0, 1).flatMap(readCertificates);
}

/** Changes when a file or a directory that `trustedCertificates` reads is written. */
export function trustVersion({ trustPaths = [], onlyCa }: Trust): string {
  if (onlyCa) return '';
  const all = [SYSTEM_BUNDLES.find(statOf) ?? '', SYSTEM_DIRECTORY, ...trustPaths];
  return all.map((path) => `${path} ${statOf(path)?.ctimeMs ?? 0}`).join('\n');
}

/** Those of a file, or of a directory's files. What cannot be read has none. */
export function certificatesAt(path: string): string[] {
  return statOf(path)?.isDirectory()
    ? readDirectory(path, CERTIFICATE_NAME)
    : readCertificates(path);
}

function readDirectory(directory: string, pattern: RegExp): string[] {
  const names = orNothing(() => readdirSync(directory)) ?? [];
  return names
    .filter((name) => pattern.test(name))
    .slice(0, MAX_FILES_IN_DIRECTORY)
    .flatMap((name) => readCertificates(join(directory, name)));
}

function readCertificates(path: string): string[] {
  const stats = statOf(path);
  if (!stats?.isFile() || stats.size > MAX_CERTIFICATE_FILE_BYTES) return [];
  return orNothing(() => certificatesIn(readFileSync(path))) ?? [];
}

function statOf(path: string): Stats | undefined {
  return orNothing(() => statSync(path, { throwIfNoEntry: false }));
}
