import 'reflect-metadata';
import {
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  randomBytes,
  webcrypto,
} from 'node:crypto';
import { isIP } from 'node:net';
import { AsnConvert } from '@peculiar/asn1-schema';
import {
  GeneralName,
  GeneralSubtree,
  GeneralSubtrees,
  id_ce_nameConstraints,
  NameConstraints,
} from '@peculiar/asn1-x509';
import * as x509 from '@peculiar/x509';
import type { KeyAndCertificate } from '../../../protocol/run.js';

const DAY_MS = 86_400_000;
const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
const FOR_SERVERS = new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]);
const ALL_ADDRESSES = ['0.0.0.0/0', '::/0'];
/** RFC 6761 §6.4 */
const NO_DOMAIN = 'invalid';

export interface AuthorityProfile {
  name: string;
  days: number;
  /** The domains and addresses that it may sign for. Without them, any. */
  permitted?: readonly string[];
  /** Whether other authorities may come below it. */
  isRoot?: boolean;
}

export interface ServerProfile {
  hosts: readonly string[];
  key: string;
  days: number;
  /** When it becomes valid, if not at once. */
  from?: number;
}

/** In PEM. */
export function newKey(): string {
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: ALGORITHM.namedCurve });
  return privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
}

/** `holder` is a key, or a certificate that has its public half. Without an issuer it signs for itself. */
export async function signForAuthority(
  holder: string,
  { name, days, permitted, isRoot = false }: AuthorityProfile,
  issuer?: KeyAndCertificate,
): Promise<string> {
  const publicKey = publicKeyOf(holder);
  const above = issuer && new x509.X509Certificate(issuer.certificate);
  const certificate = await x509.X509CertificateGenerator.create({
    ...serialAndValidity(days),
    subject: [{ CN: [name] }],
    issuer: above?.subjectName ?? [{ CN: [name] }],
    publicKey,
    signingKey: await signingKeyOf(issuer?.key ?? holder),
    signingAlgorithm: ALGORITHM,
    extensions: [
      new x509.BasicConstraintsExtension(true, isRoot ? undefined : 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
      await x509.SubjectKeyIdentifierExtension.create(publicKey),
      ...(above ? [await x509.AuthorityKeyIdentifierExtension.create(above.publicKey)] : []),
      FOR_SERVERS,
      ...(permitted ? [nameConstraints(permitted)] : []),
    ],
  });
  return `${certificate.toString('pem')}\n`;
}

export function signForHost(
  authority: KeyAndCertificate,
  { host, ...server }: { host: string; key: string; days: number },
): Promise<string> {
  // Behind a proxy, npm checks the certificate of an address against this name.
  const mayAddName = permittedBy(authority.certificate).length === 0;
  const hosts = isIP(host) && mayAddName ? [host, 'localhost'] : [host];
  return signForServer(authority, { ...server, hosts });
}

export async function signForServer(
  authority: KeyAndCertificate,
  server: ServerProfile,
): Promise<string> {
  const issuer = new x509.X509Certificate(authority.certificate);
  const publicKey = publicKeyOf(server.key);
  const certificate = await x509.X509CertificateGenerator.create({
    ...serialAndValidity(server.days, server.from),
    // No common name: OpenSSL would hold an address in it against the constraints on domains.
    subject: [{ O: ['semel'] }],
    issuer: issuer.subjectName,
    publicKey,
    signingKey: await signingKeyOf(authority.key),
    signingAlgorithm: ALGORITHM,
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.SubjectAlternativeNameExtension(
        server.hosts.map((value): x509.JsonGeneralName => ({
          type: isIP(value) ? 'ip' : 'dns',
          value,
        })),
      ),
      await x509.SubjectKeyIdentifierExtension.create(publicKey),
      await x509.AuthorityKeyIdentifierExtension.create(issuer.publicKey),
      FOR_SERVERS,
    ],
  });
  return `${certificate.toString('pem')}\n`;
}

/** The domains and addresses of a certificate's name constraints. */
export function permittedBy(certificate: string): string[] {
  const extension = new x509.X509Certificate(certificate).getExtension(id_ce_nameConstraints);
  const subtrees =
    extension && AsnConvert.parse(extension.value, NameConstraints).permittedSubtrees;
  return Array.from(subtrees ?? [], ({ base }) => base.dNSName ?? base.iPAddress?.split('/')[0])
    .filter((name) => name !== undefined)
    .filter((name) => name !== NO_DOMAIN);
}

/** RFC 5280 §4.2.1.10: a kind of name that the constraints do not mention is not constrained. */
function nameConstraints(permitted: readonly string[]): x509.Extension {
  const domains = permitted.filter((name) => !isIP(name));
  const networks = permitted
    .filter((name) => isIP(name))
    .map((address) => `${address}/${isIP(address) === 4 ? 32 : 128}`);
  const subtrees = (names: Partial<GeneralName>[]): GeneralSubtrees =>
    new GeneralSubtrees(names.map((name) => new GeneralSubtree({ base: new GeneralName(name) })));
  const constraints = new NameConstraints({
    permittedSubtrees: subtrees([
      ...(domains.length > 0 ? domains : [NO_DOMAIN]).map((dNSName) => ({ dNSName })),
      ...networks.map((iPAddress) => ({ iPAddress })),
    ]),
    excludedSubtrees:
      networks.length > 0 ? undefined : subtrees(ALL_ADDRESSES.map((iPAddress) => ({ iPAddress }))),
  });
  return new x509.Extension(id_ce_nameConstraints, true, AsnConvert.serialize(constraints));
}

/** Valid since yesterday, for a client whose clock is behind. */
function serialAndValidity(
  days: number,
  from = Date.now(),
): { serialNumber: string; notBefore: Date; notAfter: Date } {
  return {
    serialNumber: `01${randomBytes(15).toString('hex')}`,
    notBefore: new Date(from - DAY_MS),
    notAfter: new Date(from + days * DAY_MS),
  };
}

function publicKeyOf(key: string): x509.PublicKey {
  return new x509.PublicKey(createPublicKey(key).export({ type: 'spki', format: 'der' }));
}

function signingKeyOf(key: string): Promise<webcrypto.CryptoKey> {
  const der = createPrivateKey(key).export({ type: 'pkcs8', format: 'der' });
  return webcrypto.subtle.importKey('pkcs8', der, ALGORITHM, false, ['sign']);
}
