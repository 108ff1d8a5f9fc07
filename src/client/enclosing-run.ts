import { NO_PROXY } from '../protocol/run.js';

/** What `semel run` leaves in `SEMEL_RUN`, for the semel commands that its command starts. */
export interface EnclosingRun {
  password: string;
  /** Where its certificates and settings files are. */
  directory: string;
  offline: boolean;
  preferOffline?: boolean;
  tunnel: string[];
  /** The earlier values of the variables that the run set. */
  before: Record<string, string | null>;
}

export function enclosingRun(env: NodeJS.ProcessEnv = process.env): EnclosingRun | undefined {
  if (!env.SEMEL_RUN) return undefined;
  try {
    const run = JSON.parse(env.SEMEL_RUN) as Partial<EnclosingRun>;
    const { password, directory, offline = false, preferOffline, tunnel = [], before = {} } = run;
    return password && directory
      ? { password, directory, offline, preferOffline, tunnel, before }
      : undefined;
  } catch {
    return undefined;
  }
}

/** The environment with the user's own network settings: through a run's port, the daemon would be asking itself. */
export function outsideRun(env: NodeJS.ProcessEnv = process.env): NodeJS.ProcessEnv {
  const run = enclosingRun(env);
  if (!run) return env;
  const isTheRuns = (value: string | undefined): boolean =>
    value === NO_PROXY || [run.password, run.directory].some((mark) => value?.includes(mark));
  const restored = Object.entries(run.before)
    .filter(([name]) => isTheRuns(env[name]))
    .map(([name, value]) => [name, value ?? undefined] as const);
  return { ...env, ...Object.fromEntries(restored) };
}
