import { createHmac, randomBytes } from 'node:crypto';
import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { diskError } from '../../../errors.js';
import { isSecret } from '../../../http/credentials.js';

const FILE_NAME = 'links.key';
/** 132 bits, in base64. */
const SIGNATURE_LENGTH = 22;

/** Signs the links that a mount's indexes give, so that it fetches no others. Lock files keep such links, so the key lasts. */
export class LinkKey {
  readonly #path: string;
  #key: string | undefined;

  constructor(cacheDir: string) {
    this.#path = join(cacheDir, FILE_NAME);
  }

  /** One path segment, which no client escapes or tidies. It holds for one mount only. */
  sign(mountPath: string, text: string): string {
    const payload = Buffer.from(text).toString('base64url');
    const signature = createHmac('sha256', (this.#key ??= readOrMake(this.#path))).update(
      `${mountPath} ${payload}`,
    );
    return signature.digest('base64url').slice(0, SIGNATURE_LENGTH) + payload;
  }

  /** The text that was signed; undefined if this key did not sign it. */
  open(mountPath: string, token: string): string | undefined {
    const text = Buffer.from(token.slice(SIGNATURE_LENGTH), 'base64url').toString();
    return isSecret(Buffer.from(token), this.sign(mountPath, text)) ? text : undefined;
  }
}

function readOrMake(path: string): string {
  try {
    const stored = existsSync(path) ? readFileSync(path, 'latin1').trim() : '';
    if (stored !== '') return stored;
    const key = randomBytes(32).toString('hex');
    writeFileSync(`${path}.new`, `${key}\n`, { mode: 0o600, flush: true });
    renameSync(`${path}.new`, path);
    return key;
  } catch (error) {
    throw diskError(`use ${path}`, error);
  }
}
