import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { systemCode } from '../../errors.js';

const REQUEST_LINE = /^[A-Z-]+ [\x21-\x7e\x80-\xff]+ HTTP\/1\.[01]\r\n/;
const RAW_BYTE = /[\x80-\xff]/g;

/**
 * curl and others send non-ASCII in a query as it was typed, and nginx takes it. Node's parser gives
 * up, so the request is escaped (RFC 3987 §3.1) to be read again. Undefined for any other error.
 */
export function withTargetEscaped(error: Error): Buffer | undefined {
  if (systemCode(error) !== 'HPE_INVALID_URL' || !('rawPacket' in error)) return undefined;
  const packet = Buffer.isBuffer(error.rawPacket) ? error.rawPacket.toString('latin1') : '';
  const [line = ''] = REQUEST_LINE.exec(packet) ?? [];
  const escaped = line.replace(
    RAW_BYTE,
    (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`,
  );
  if (escaped === line) return undefined;
  // Without `Connection: close`, each such request would wrap the socket in one more stream.
  return Buffer.from(`${escaped}Connection: close\r\n${packet.slice(line.length)}`, 'latin1');
}

/** The socket, as a new stream for a new parser, that yields `first` before the rest. */
export function startingWith(first: Buffer, socket: Socket): Duplex {
  const stream = new Duplex({
    read: () => void socket.resume(),
    write: (chunk: Buffer, _, done) => void socket.write(chunk, done),
    final: () => socket.destroySoon(),
    destroy(error, done) {
      socket.destroy();
      done(error);
    },
  });
  stream.push(first);
  socket.on('data', (chunk: Buffer) => stream.push(chunk) || socket.pause());
  socket.once('close', () => stream.destroy());
  return stream;
}
