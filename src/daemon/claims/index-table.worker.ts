import { parentPort, workerData } from 'node:worker_threads';
import { buildTable, type TableJob } from './index-table.js';

// A failure reaches the daemon as the thread's error.
void buildTable(workerData as TableJob).then((table) =>
  parentPort?.postMessage(
    table,
    table.rows.map(({ buffer }) => buffer),
  ),
);
