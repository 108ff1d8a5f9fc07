import { createHash } from 'node:crypto';

export function hexOf(algorithm: string, content = 'content'): string {
  return createHash(algorithm).update(content).digest('hex');
}

export function base64Of(algorithm: string, content = 'content'): string {
  return createHash(algorithm).update(content).digest('base64');
}

export async function* streamOf(content: string | Uint8Array, chunkSize = 65_536) {
  const bytes = Buffer.from(content);
  for (let offset = 0; offset < bytes.length; offset += chunkSize) {
    yield bytes.subarray(offset, offset + chunkSize);
  }
}

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

/** One text in each of the ways that editors save it. */
export function savedForms(text: string): Record<string, Buffer> {
  return {
    'UTF-8': Buffer.from(text),
    'UTF-8 with a BOM': Buffer.from(`\ufeff${text}`),
    'UTF-16LE with a BOM': Buffer.from(`\ufeff${text}`, 'utf16le'),
    'UTF-16BE with a BOM': Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
    CRLF: Buffer.from(text.replaceAll('\n', '\r\n')),
    CR: Buffer.from(text.replaceAll('\n', '\r')),
  };
}
