import { setMaxListeners } from 'node:events';
import { truncate, writeFile } from 'node:fs/promises';
import http from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { GiB } from '../test/support/bytes.js';
import { Lab } from './support/lab.js';
import { memoryOf, type Figure } from './support/measure.js';

const READERS = 200;
const READING_MS = 15_000;

/** Takes what has arrived ten times a second. */
function readSlowly(proxy: string, url: string, signal: AbortSignal): void {
  const request = http.get(
    `http://${proxy}`,
    { path: url, agent: false, signal },
    async (response) => {
      response.on('error', () => undefined);
      for (; !signal.aborted; await sleep(100)) response.read();
    },
  );
  request.on('error', () => undefined);
}

export async function memory(): Promise<Figure[]> {
  const lab = await Lab.open();
  const { url } = await lab.nginx();
  const figures: Figure[] = [];
  const note = (job: string, pid: number) =>
    figures.push({
      job,
      unit: 'MB',
      semel: memoryOf(pid, 'VmHWM'),
      peer: 'the limit',
      theirs: 200,
      atMost: 1,
    });

  for (const size of [1, 10]) {
    await writeFile(join(lab.site, `${size}`), '');
    await truncate(join(lab.site, `${size}`), size * GiB);
    const { pid } = await lab.freshDaemon();
    await lab.time(`semel prefetch ${url}/${size}`);
    note(`peak memory, ${size} GiB`, pid);
  }

  const { pid, proxy } = await lab.freshDaemon('--listen', '127.0.0.1:0');
  const reading = new AbortController();
  setMaxListeners(READERS, reading.signal);
  for (let reader = 0; reader < READERS; reader++) readSlowly(proxy!, `${url}/1`, reading.signal);
  await sleep(READING_MS);
  note(`peak memory, ${READERS} slow readers of a cold 1 GiB`, pid);
  reading.abort();
  return figures;
}
