import type { Job } from './job-table.js';

const MINUTE = 60_000;
/** For a list that comes down a slow pipe. */
const PREPARING_PATIENCE_MS = 60 * MINUTE;
/** For a command that is finding the new daemon after a hand-over. */
const OWNER_PATIENCE_MS = MINUTE / 2;
/** The command of an attached job has printed its results already. */
const ATTACHED_KEPT_MS = 10 * MINUTE;
const DETACHED_KEPT_MS = 7 * 24 * 60 * MINUTE;
const MAX_JOBS_KEPT = 100;

/** What to do with a job that is not being worked on. `rank` counts the jobs that are newer. */
export function fateOf(
  job: Job,
  rank: number,
  now: number,
): 'keep' | 'resume' | 'cancel' | 'delete' {
  const unusedFor = now - job.usedAt;
  if (job.state === 'preparing') return unusedFor > PREPARING_PATIENCE_MS ? 'cancel' : 'keep';
  if (job.state === 'running' && job.detached) return 'resume';
  if (job.state === 'running') return unusedFor > OWNER_PATIENCE_MS ? 'cancel' : 'keep';
  const isKeptLong = job.detached && rank < MAX_JOBS_KEPT;
  return unusedFor > (isKeptLong ? DETACHED_KEPT_MS : ATTACHED_KEPT_MS) ? 'delete' : 'keep';
}
