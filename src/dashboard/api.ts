import { useEffect, useState } from 'preact/hooks';
import { asSemelError, SemelError, type ErrorReport } from '../errors.js';

/** A route of the daemon, through `semel dashboard`. The page's own query is the token. */
export async function call<Result>(
  route: string,
  body: object = {},
  signal?: AbortSignal,
): Promise<Result> {
  const asking = { method: 'POST', body: JSON.stringify(body), signal };
  const response = await fetch(`v1/${route}${location.search}`, asking).catch(() => undefined);
  // A dashboard that was started since, on the same port, has another token.
  if (!response || response.status === 403) {
    const hint = 'Run it again, and open the URL that it prints.';
    throw new SemelError('network', 'this `semel dashboard` has stopped', { hint });
  }
  if (response.ok) return (await response.json()) as Result;
  const { error } = (await response.json()) as { error: ErrorReport };
  throw new SemelError(error.code, error.message, error);
}

export function explain(thrown: unknown): string {
  const { message, hint } = asSemelError(thrown);
  return `${message.charAt(0).toUpperCase()}${message.slice(1)}. ${hint}`;
}

export interface Polled<Result> {
  /** The last answer to this very question, even if asking again has failed. */
  data?: Result;
  problem?: SemelError;
}

const RETRY_MS = 500;

/** Asks a route again and again, for as long as the page can be seen. */
export function usePolling<Result>(route: string, body: object, everyMs: number): Polled<Result> {
  const asked = JSON.stringify(body);
  const [state, setState] = useState<Polled<Result> & { answered?: string }>({});
  useEffect(() => {
    const stopper = new AbortController();
    const { signal } = stopper;
    const poll = async (): Promise<void> => {
      const next = await call<Result>(route, body, signal).then(
        (data) => ({ data, answered: asked, problem: undefined }),
        (error: unknown) => ({ problem: asSemelError(error) }),
      );
      if (signal.aborted) return;
      setState((last) => ({ ...last, ...next }));
      // A hidden page gets no animation frames, so it stops polling.
      setTimeout(() => requestAnimationFrame(() => void poll()), next.problem ? RETRY_MS : everyMs);
    };
    void poll();
    return () => stopper.abort();
  }, [route, asked, everyMs]);
  return { data: state.answered === asked ? state.data : undefined, problem: state.problem };
}
