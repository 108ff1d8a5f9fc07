import type { Signing } from '../../../protocol/fetch.js';
import {
  unsafeUpdate,
  type ListRequest,
  type RepositoryRequest,
} from '../../../protocol/repository.js';

export interface WalkOptions
  extends
    RepositoryRequest,
    Signing,
    Partial<
      Pick<ListRequest, 'network' | 'location' | 'offline' | 'preferOffline' | 'tree' | 'force'>
    > {
  /** Chooses among the packages, by their paths from the root. One that is needed has only to pass `--exclude`. */
  wants: (path: string, isNeeded?: boolean) => boolean;
  /** Told of each package that a chosen index lists, and that is left out. */
  onUnwanted?: (path: string, isSuperseded?: boolean) => void;
  /** About the repository. */
  warn: (message: string) => void;
  /** About a mirror that failed this time. */
  warnOfMirror: (message: string) => void;
  signal: AbortSignal;
}

/** Whether a flawed repository is refused. A prefetch only warns, since its clients can still reach the mirrors. */
export function guardsTree({ tree, force }: WalkOptions): boolean {
  return tree !== undefined && !force;
}

/** Reports something that a tree would lack, and its package manager would ask for. */
export function reportGap(options: WalkOptions, problem: string, advice: string): void {
  if (guardsTree(options)) throw unsafeUpdate(problem, advice);
  options.warn(problem);
}
