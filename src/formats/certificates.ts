import { decodeText } from './text.js';

/** Forty times a system's whole bundle. */
export const MAX_CERTIFICATE_FILE_BYTES = 8 * 1024 * 1024;

const PEM_BLOCK = /-----BEGIN\s([A-Z\d\s]{1,40})-----([^-]*)-----END\s\1-----/g;
/** `MII` starts a sequence whose length takes two bytes. */
const TIDY_LINES = /^\n(?=MII)(?:[A-Za-z\d+/]{64}\n){1,500}(?:[A-Za-z\d+/]{1,63}={0,2}\n)?$/;
const PRIVATE_KEY = /-----BEGIN ([A-Z ]{0,20}PRIVATE KEY)-----(?:(?!-----).)*-----END \1-----/s;
const [SEQUENCE, OBJECT_IDENTIFIER, BIT_STRING, FIRST_TAGGED] = [0x30, 0x06, 0x03, 0xa0];

interface Element {
  tag: number;
  content: Buffer;
  whole: Buffer;
}

/**
 * Each certificate of a file, as PEM. The file is PEM in any text encoding, bare Base64 or DER, and
 * holds certificates or a PKCS #7 bundle of them, which is what Windows exports as `.p7b`.
 */
export function certificatesIn(bytes: Buffer): string[] {
  const asDer = bytes[0] === SEQUENCE ? certificatesInDer(bytes) : [];
  if (asDer.length > 0) return asDer;
  const text = decodeText(bytes);
  return text.includes('-----') ? certificatesInPem(text) : certificatesInBase64(text);
}

export function certificatesInPem(text: string): string[] {
  return [...text.matchAll(PEM_BLOCK)].flatMap(([block, label = '', body = '']) => {
    if (label === 'CERTIFICATE' && isTidyCertificate(body)) return `${block}\n`;
    return /CERTIFICATE$|PKCS7/.test(label) ? certificatesInBase64(body) : [];
  });
}

/** It has the lines that we would write and the length that it states. Every run reads hundreds of these. */
function isTidyCertificate(body: string): boolean {
  if (!TIDY_LINES.test(body)) return false;
  const start = atob(body.slice(1, 9));
  const length = 4 + start.charCodeAt(2) * 256 + start.charCodeAt(3);
  const digits = Math.ceil(length / 3) * 4;
  return start.charCodeAt(4) === SEQUENCE && body.length === 1 + digits + Math.ceil(digits / 64);
}

function certificatesInBase64(text: string): string[] {
  // A bundle that was copied out of JSON has its line ends spelled out.
  return certificatesInDer(Buffer.from(text.replace(/\\[nr]/g, ''), 'base64'));
}

/** The PEM private key of a file, if it has one. */
export function privateKeyIn(bytes: Buffer): string | undefined {
  return PRIVATE_KEY.exec(decodeText(bytes))?.[0].replace(/^[ \t]+|(?<![ \t])[ \t]+$/gm, '');
}

function certificatesInDer(der: Buffer): string[] {
  return elementsIn(der)
    .flatMap((element) => bundledIn(element) ?? [element])
    .filter(isCertificate)
    .map(({ whole }) => pemOf(whole));
}

function pemOf(certificate: Buffer): string {
  const lines = certificate.toString('base64').replace(/.{1,64}/g, '$&\n');
  return `-----BEGIN CERTIFICATE-----\n${lines}-----END CERTIFICATE-----\n`;
}

/** RFC 5280 §4.1 */
function isCertificate({ tag, content }: Element): boolean {
  const tags = tag === SEQUENCE ? elementsIn(content).map((part) => part.tag) : [];
  return tags.join() === [SEQUENCE, SEQUENCE, BIT_STRING].join();
}

/** The `certificates` of a SignedData (RFC 5652 §5.1). */
function bundledIn({ content }: Element): Element[] | undefined {
  const [type, wrapper] = elementsIn(content);
  if (type?.tag !== OBJECT_IDENTIFIER || wrapper?.tag !== FIRST_TAGGED) return undefined;
  const parts = elementsIn(wrapper.content).flatMap((signedData) => elementsIn(signedData.content));
  return parts.filter(({ tag }) => tag === FIRST_TAGGED).flatMap((set) => elementsIn(set.content));
}

/** The DER sequences at the start of `bytes`, or the parts of one. */
function elementsIn(bytes: Buffer): Element[] {
  const elements: Element[] = [];
  for (let at = 0; at + 2 <= bytes.length && elements.length < 10_000;) {
    const first = bytes.readUInt8(at + 1);
    const lengthBytes = first < 0x80 ? 0 : first - 0x80;
    const start = at + 2 + lengthBytes;
    if (lengthBytes > 3 || start > bytes.length) break;
    const end = start + (lengthBytes > 0 ? bytes.readUIntBE(at + 2, lengthBytes) : first);
    if (end > bytes.length) break;
    elements.push({
      tag: bytes.readUInt8(at),
      content: bytes.subarray(start, end),
      whole: bytes.subarray(at, end),
    });
    at = end;
  }
  return elements;
}
