import { startDaemon, type TestDaemon } from './daemon.js';
import { startMirror, type Mirror } from './mirror.js';

/** A daemon and four servers, for a test to cast as it likes. */
export async function startScene(
  config?: string,
): Promise<[TestDaemon, Mirror, Mirror, Mirror, Mirror]> {
  return Promise.all([
    startDaemon(config),
    startMirror(),
    startMirror(),
    startMirror(),
    startMirror(),
  ]);
}
