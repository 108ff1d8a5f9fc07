import { once } from 'node:events';
import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { systemCode } from '../../../errors.js';
import { quoted } from '../../../formats/printable.js';
import { bareHost, type HttpUrl } from '../../../http/url.js';
import { withoutFinalDot } from '../../../nginx/host.js';
import { LeftHandshake, Undecryptable } from '../refusal.js';
import type { Authority } from './authority.js';

/** The TLS errors that mean that the client does not trust the certificate. */
const DISTRUST = /ALERT_.*(CERTIFICATE|UNKNOWN_CA|DECRYPT_ERROR)|BAD_RECORD_MAC/;
const REFUSED = "the client refused semel's certificate";

/** A host as certificates spell it. */
export function certifiedName({ host }: HttpUrl): string {
  return bareHost(withoutFinalDot(host));
}

export interface Handshake {
  socket: TLSSocket;
  /** The name in the client's SNI, if it is not the one in its CONNECT. */
  otherName: string | undefined;
}

/** Answers a client's handshake in the name of the host of its CONNECT, whatever name it then asks for. */
export async function acceptTls(
  plain: Socket,
  url: HttpUrl,
  { authority, timeoutMs }: { authority: Authority; timeoutMs: number },
): Promise<Handshake> {
  const host = certifiedName(url);
  const secureContext = await authority.contextFor(host);
  if (plain.destroyed) throw new LeftHandshake('the client left during the TLS handshake');
  let otherName: string | undefined;
  const socket = new TLSSocket(plain, {
    isServer: true,
    secureContext,
    ALPNProtocols: ['http/1.1', 'http/1.0'],
    SNICallback(name, use) {
      if (bareHost(withoutFinalDot(name.toLowerCase())) !== host) otherName = name;
      use(null, secureContext);
    },
  });
  const fail = (code: string): void =>
    void socket.destroy(Object.assign(new Error(code), { code }));
  const onLeave = (): void => fail('ECONNRESET');
  const timer = setTimeout(() => fail('ETIMEDOUT'), timeoutMs);
  const closed = once(socket, 'close').then(() => Promise.reject(new Error('closed')));
  socket.on('end', onLeave);
  try {
    await Promise.race([once(socket, 'secure'), closed]);
    return { socket: socket.off('end', onLeave), otherName };
  } catch (error) {
    socket.destroy();
    if (otherName !== undefined) throw new Undecryptable(namesDiffer('SNI', otherName, url));
    const code = systemCode(error) ?? 'ECONNRESET';
    if (code === 'ECONNRESET' || code === 'EPIPE') throw new LeftHandshake(REFUSED);
    throw new Undecryptable(failureOf(code));
  } finally {
    clearTimeout(timer);
  }
}

export function namesDiffer(place: string, name: string, { authority }: HttpUrl): string {
  return `the client's ${place} names ${quoted(name)}, but its CONNECT named ${authority}`;
}

function failureOf(code: string): string {
  if (DISTRUST.test(code)) return REFUSED;
  if (code === 'ETIMEDOUT') return 'the client did not finish its TLS handshake';
  if (code.includes('NO_APPLICATION_PROTOCOL')) return 'the client does not speak HTTP/1.1';
  const reason = code.replace('ERR_SSL_', '').replaceAll('_', ' ').toLowerCase();
  return `the client's TLS handshake is broken (${reason})`;
}
