import type { ErrorReport } from '../../errors.js';
import type { FileResult, FileSpec } from '../../protocol/fetch.js';
import { blankResult, failed, provisionalName } from '../../protocol/files.js';
import type {
  FileInput,
  JobInput,
  RepositoryInput,
  ResultsPage,
  ResultsRequest,
} from '../../protocol/jobs.js';
import type { Database } from '../store/index/database.js';
import type { Job } from './job-table.js';
import { countPending, countResult } from './totals.js';

const PENDING_PAGE = 64;
const RESULTS_PAGE = 500;
const DELETED_AT_ONCE = 2000;
const DECODING = { input: 'json', result: 'json' } as const;
const CANCELLED: ErrorReport = {
  code: 'interrupted',
  message: 'the job was cancelled',
  hint: 'What has arrived is kept; run the command again to resume.',
};

/** Something that a job has yet to do. */
export interface Item<Input = FileInput | RepositoryInput> {
  position: number;
  input: Input;
}

/** The inputs and results of jobs. A change also counts in `job.totals`, which the caller saves. */
export class ItemTable {
  constructor(private readonly database: Database) {}

  add(job: Job, inputs: readonly JobInput[]): void {
    // One statement for many rows costs a third of one for each.
    const rows: unknown[][] = [];
    const insertRows = (): number => {
      const sql = `INSERT OR IGNORE INTO job_items (job, identity, input, result, outcome)
        SELECT ?, value ->> 0, value ->> 1, value ->> 2, value ->> 3 FROM json_each(?)`;
      return rows.length > 0 ? this.database.sql(sql).run(job.id, rows.splice(0)) : 0;
    };
    for (const input of inputs) {
      if (input.type === 'problem') {
        const result = failed(blankResult({}), input.error);
        rows.push([null, null, result, 'troubled']);
        countResult(job.totals, result);
        continue;
      }
      const result = resultBeforehand(input);
      const identity = input.type === 'file' ? input.identity : undefined;
      if (identity !== undefined) insertRows();
      rows.push([identity, input, result]);
      if (identity === undefined || insertRows() > 0) countPending(job.totals, result.size, 1);
      else if (input.type === 'file') this.#addClaims(job, input);
    }
    insertRows();
  }

  /** Without a result an item is dropped: it stood for other files, or was not wanted. */
  finish(job: Job, finished: readonly { item: Item; result: FileResult | undefined }[]): void {
    const rows = finished.flatMap(({ item: { position, input }, result }) => {
      countPending(job.totals, specOf(input).size ?? null, -1);
      if (result) countResult(job.totals, result);
      else this.database.sql('DELETE FROM job_items WHERE position = ?').run(position);
      return result
        ? [[position, result, result.error || result.warnings.length > 0 ? 'troubled' : 'fine']]
        : [];
    });
    const sql = `UPDATE job_items SET input = NULL, result = row.value ->> 1, outcome = row.value ->> 2
      FROM json_each(?) AS row WHERE position = row.value ->> 0`;
    this.database.sql(sql).run(rows);
  }

  pending(job: string, after: number): Item[] {
    const query = `SELECT position, input FROM job_items
      WHERE job = ? AND position > ? AND input IS NOT NULL ORDER BY position LIMIT ${PENDING_PAGE}`;
    return this.database.sql<Item>(query, DECODING).all(job, after);
  }

  /** One page of the results of a job that has ended. */
  results({ job, after, troubled }: ResultsRequest): ResultsPage {
    const query = `SELECT position, result, outcome FROM job_items
      WHERE job = ? AND position > ? ${troubled ? "AND outcome = 'troubled'" : ''}
      ORDER BY position LIMIT ${RESULTS_PAGE}`;
    const rows = this.database
      .sql<{ position: number; result: FileResult; outcome?: string }>(query, DECODING)
      .all(job, after);
    return {
      files: rows.map(({ result, outcome }) => (outcome ? result : failed(result, CANCELLED))),
      next: rows[RESULTS_PAGE - 1]?.position ?? null,
    };
  }

  /** Whether the walk of a repository has failed, or any of the files that it found. */
  hasFailedUnder(job: string, position: number): boolean {
    const failures = `job_items WHERE job = ? AND outcome = 'troubled'
      AND (position = ? OR identity LIKE ?) AND result ->> 'error' IS NOT NULL`;
    return this.database.exists(failures, job, position, `/${position}/%`);
  }

  eraseInputs(job: string): void {
    this.database
      .sql('UPDATE job_items SET input = NULL WHERE job = ? AND input IS NOT NULL')
      .run(job);
  }

  /** Deletes some of a job's items, and returns whether there were any. */
  deleteSome(job: string): boolean {
    const some = `SELECT position FROM job_items WHERE job = ? LIMIT ${DELETED_AT_ONCE}`;
    return this.database.sql(`DELETE FROM job_items WHERE position IN (${some})`).run(job) > 0;
  }

  #addClaims(job: Job, { identity, spec }: FileInput): void {
    const query = `SELECT position, input FROM job_items
      WHERE job = ? AND identity = ? AND input IS NOT NULL`;
    const item = this.database.sql<Item<FileInput>>(query, DECODING).get(job.id, identity);
    if (!item) return;
    const claims = [...(item.input.spec.claims ?? []), ...(spec.claims ?? [])];
    // Two of one algorithm are enough to show a contradiction, however often the name comes.
    item.input.spec.claims = [
      ...new Map(claims.map((claim) => [claim.hex, claim])).values(),
    ].filter(
      (claim, index, all) =>
        all.slice(0, index).filter(({ algorithm }) => algorithm === claim.algorithm).length < 2,
    );
    this.database
      .sql('UPDATE job_items SET input = ?, result = ? WHERE position = ?')
      .run(item.input, resultBeforehand(item.input), item.position);
  }
}

export function resultBeforehand(input: Item['input']): FileResult {
  const spec = specOf(input);
  return { ...blankResult(spec), name: provisionalName(spec) };
}

function specOf(input: Item['input']): FileSpec {
  return input.type === 'file' ? input.spec : { url: input.url };
}
