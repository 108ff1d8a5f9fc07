import type { Ora } from 'ora';
import type { Activity, Tracker, Trackers } from '../client/progress.js';
import type { RetryNotice } from '../protocol/fetch.js';
import { progressText } from './progress-text.js';
import { isInteractive, setLiveLine, warn } from './terminal.js';

/** Also the wait before the first drawing, so that a quick command never loads the spinner. */
const REDRAW_MS = 150;
const RATE_WINDOW_MS = 4000;
/** When a server fails, many files retry at once. At most one notice is shown in this time. */
const RETRY_NOTICE_MS = 2000;

/** One line on standard error for everything under way. Without a terminal it shows only retries. */
export class Progress implements Trackers {
  /** How many files there are in all, when it is more than those under way. */
  total = 0;
  private readonly active = new Set<Activity>();
  private readonly timer: NodeJS.Timeout | undefined;
  private samples: { time: number; bytes: number }[] = [];
  private spinner: Promise<Ora> | undefined;
  private finished = 0;
  private bytesMoved = 0;
  private retryShownAt = -Infinity;

  /** Shows the line while `work` runs. */
  static async during<Result>(
    options: { quiet: boolean },
    work: (progress: Progress) => Promise<Result>,
  ): Promise<Result> {
    const progress = new Progress(options.quiet);
    try {
      return await work(progress);
    } finally {
      clearInterval(progress.timer);
      (await progress.spinner)?.stop();
      setLiveLine(undefined);
    }
  }

  private constructor(private readonly quiet: boolean) {
    if (!quiet && isInteractive(process.stderr))
      this.timer = setInterval(() => void this.draw(), REDRAW_MS);
  }

  track(name: string): Tracker {
    const activity: Activity = { name, size: null, heldBytes: 0, networkBytes: 0 };
    return {
      update: (change) => {
        // A file that waits for its turn is not under way yet.
        this.active.add(activity);
        const { networkBytes = activity.networkBytes } = change;
        this.bytesMoved += Math.max(0, networkBytes - activity.networkBytes);
        if (change.retry && change.retry.count !== activity.retry?.count)
          this.showRetry(change.retry);
        Object.assign(activity, { retry: undefined, scan: undefined }, change);
      },
      end: () => {
        this.active.delete(activity);
        this.finished += 1;
      },
    };
  }

  private showRetry({ reason, seconds }: RetryNotice): void {
    if (this.quiet || performance.now() - this.retryShownAt < RETRY_NOTICE_MS) return;
    this.retryShownAt = performance.now();
    warn(`${reason}; trying again${seconds > 0 ? ` in ${seconds} s` : ''}`);
  }

  private async draw(): Promise<void> {
    const { active, finished, total } = this;
    // A pseudo-terminal that was given no size reports no columns.
    const width = (process.stderr.columns || 80) - 3;
    const text = progressText({ active: [...active], finished, total, rate: this.rate() }, width);
    (await (this.spinner ??= startSpinner(text))).text = text;
  }

  /** Bytes a second, over the last few seconds. */
  private rate(): number {
    const now = { time: performance.now(), bytes: this.bytesMoved };
    this.samples = [...this.samples.filter(({ time }) => now.time - time < RATE_WINDOW_MS), now];
    const [oldest = now] = this.samples;
    return oldest === now ? 0 : ((now.bytes - oldest.bytes) * 1000) / (now.time - oldest.time);
  }
}

async function startSpinner(text: string): Promise<Ora> {
  const { default: ora } = await import('ora');
  const spinner = ora({ text, discardStdin: false, color: process.env.NO_COLOR ? false : 'cyan' });
  if (spinner.isEnabled && process.stderr.columns > 0) setLiveLine(spinner.start());
  return spinner;
}
