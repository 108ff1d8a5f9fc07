import { decompress } from './decompress.js';
import type { RootIndex } from './format.js';
import { formatOf } from './formats.js';
import { isLoneIndex } from './layout.js';

/** Ubuntu's InRelease is under a tenth of this. */
export const MAX_ROOT_INDEX_BYTES = 4 * 1024 * 1024;

/** Reads `InRelease`, `Release`, `repomd.xml` or a lone index, whichever `url` names. */
export function parseRootIndex(input: AsyncIterable<Uint8Array>, url: string): Promise<RootIndex> {
  // Some servers gzip a root index without being asked.
  const bytes = isLoneIndex(url) ? input : decompress(input, url, MAX_ROOT_INDEX_BYTES, ['gzip']);
  return formatOf(url).parseRootIndex(bytes, url);
}
