import { open, type FileHandle } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { Draft, LeasedBlob } from '../../protocol/fetch.js';
import { AtomicFile } from './atomic-file.js';
import { canReflink } from './room.js';

const STEP_BYTES = 4 * 1024 * 1024;

/** Copies a large file while its last bytes are still arriving, so that little is left to do once it is verified. */
export class HeadStart {
  private readonly file: AtomicFile;
  private readonly edition: string;
  private readonly buffer = Buffer.allocUnsafe(STEP_BYTES);
  private source: FileHandle | undefined;
  private copied = 0;
  private target = 0;
  /** Resolves to false once this copy is useless. The ordinary copy then runs, and reports any error. */
  private steps: Promise<boolean>;

  constructor(path: string, draft: Draft) {
    this.file = new AtomicFile(path);
    this.edition = draft.edition;
    this.steps = this.begin(draft.path, dirname(path)).catch(() => false);
  }

  follow({ edition, bytes }: Pick<Draft, 'edition' | 'bytes'>): void {
    this.target = edition === this.edition ? bytes : 0;
    this.steps = this.steps.then((isUseful) => isUseful && this.catchUp()).catch(() => false);
  }

  /** The whole file, ready to be committed, unless the blob has other bytes than the draft had. */
  async finish({ edition = '' }: LeasedBlob, size: number): Promise<AtomicFile | undefined> {
    this.follow({ edition, bytes: size });
    if ((await this.steps) && edition === this.edition) return this.file;
    await this.close();
    return undefined;
  }

  async close(): Promise<void> {
    this.target = 0;
    await this.steps;
    await this.source?.close();
    await this.file.close();
  }

  private async begin(draftPath: string, directory: string): Promise<boolean> {
    if (await canReflink(draftPath, directory)) return false;
    // It stays open when the daemon renames it.
    this.source = await open(draftPath);
    return true;
  }

  private async catchUp(): Promise<boolean> {
    while (this.source && this.copied < this.target) {
      const length = Math.min(STEP_BYTES, this.target - this.copied);
      const { bytesRead } = await this.source.read(this.buffer, 0, length, this.copied);
      if (bytesRead === 0) return false;
      await this.file.write(this.buffer.subarray(0, bytesRead));
      this.copied += bytesRead;
    }
    return true;
  }
}
