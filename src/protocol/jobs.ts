import type { ErrorCode, ErrorReport } from '../errors.js';
import type { Fields } from '../http/fields.js';
import type { FetchRequest, FileResult, FileSpec, RetryNotice, Signing } from './fetch.js';
import type { RepositoryRequest } from './repository.js';

/** What applies to every file of a job. It holds credentials, and is erased when the job ends. */
export interface JobOptions {
  request: Pick<
    FetchRequest,
    | 'network'
    | 'location'
    | 'metalink'
    | 'offline'
    | 'preferOffline'
    | 'refresh'
    | 'verify'
    | 'dryRun'
    | 'pin'
    | 'ignoreDigestHeaders'
  > &
    Signing;
  /** How many files are worked on at once. */
  concurrency?: number;
  include: string[];
  exclude: string[];
}

export interface FileInput {
  type: 'file';
  spec: FileSpec;
  /** Sent for this file alone. */
  headers?: Fields;
  /** Inputs with the same identity are one file, which has the claims of them all. */
  identity?: string;
  /** Described by a document on disk, so a dry run asks no server about it. */
  local?: boolean;
  /** What an index cost when the walk of its repository read it. */
  spent?: FileResult['sources'];
  /** The warnings of that walk. */
  warnings?: string[];
  /** If its servers lack it, it is dropped from the job. */
  optional?: boolean;
  /** Set by the walk of a repository. */
  partOf?: Prefetched;
}

/** The generation of a repository that a prefetch downloads. */
export interface Prefetched {
  /** What the user named: a root index, or a metalink that may lead to another mirror each night. */
  repository: string;
  /** The root index, at the mirror that sent it. */
  url: string;
  sha256: string;
  /** The repository's position among the items of its job. */
  position: number;
}

export interface RepositoryInput extends RepositoryRequest {
  type: 'repository';
}

/** A line or an argument that could not be read. It counts as a failed file. */
export interface ProblemInput {
  type: 'problem';
  error: ErrorReport;
}

export type JobInput = FileInput | RepositoryInput | ProblemInput;

/** `POST /v1/jobs/cancel`. The client chooses the id, so that any request is safe to repeat. */
export interface JobRequest {
  job: string;
}

/** `POST /v1/jobs/create` */
export interface CreateRequest extends JobRequest {
  /** What it was asked to do, without secrets. */
  label: string;
  /** Otherwise it runs only while its owner watches. */
  detached: boolean;
  options: JobOptions;
}

/** `POST /v1/jobs/add`. Batches count from 0, and the last one starts the job. */
export interface AddRequest extends JobRequest {
  batch: number;
  inputs: JobInput[];
  last: boolean;
}

/** `POST /v1/jobs/watch` */
export interface WatchRequest extends JobRequest {
  owner?: boolean;
}

/** `POST /v1/jobs/results`, in the order of the inputs. */
export interface ResultsRequest extends JobRequest {
  /** The `next` of the page before. */
  after: number;
  /** Only files with an error or a warning. */
  troubled: boolean;
}

export interface ResultsPage {
  files: FileResult[];
  next: number | null;
}

/** Some files, and the sizes of those that have a known one. */
export interface Amount {
  files: number;
  bytes: number;
  unsized: number;
}

export interface JobTotals {
  byStatus: Partial<Record<FileResult['status'] | 'pending', Amount>>;
  networkBytes: number;
  /** Unset in a job that an older version began. */
  sharedBytes?: number;
  /** Files that the patterns left out. */
  excluded: number;
  /** The failure with the highest exit code. */
  worst?: ErrorCode;
}

/** One of `POST /v1/jobs/list`. Times are ISO 8601. */
export interface JobInfo {
  id: string;
  label: string;
  state: 'preparing' | 'running' | 'done' | 'failed' | 'cancelled';
  detached: boolean;
  dryRun: boolean;
  startedAt: string;
  endedAt: string | null;
  files: number;
  finished: number;
  totals: JobTotals;
}

export interface JobProgress {
  job: JobInfo;
  /** Of all files, if every size is known. */
  size: number | null;
  heldBytes: number;
  networkBytes: number;
  retry?: RetryNotice;
  sharedBytes: number;
  /** Other downloads leave it little of the link. */
  givingWay?: true;
}

export type WatchEvent = ({ type: 'progress' } & JobProgress) | { type: 'done'; job: JobInfo };
