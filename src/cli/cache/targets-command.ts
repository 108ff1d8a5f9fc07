import { Args, Flags } from '@oclif/core';
import { SemelError } from '../../errors.js';
import type { PinResult } from '../../protocol/cache.js';
import { SemelCommand } from '../command.js';
import { printError, raiseExitCode } from '../terminal.js';

/** A command that does something to the files that URLs, digests and globs name. */
export abstract class TargetsCommand extends SemelCommand {
  static override args = {
    target: Args.string({
      description: 'A URL, a digest (12 digits will do), or a glob over URLs and file names.',
      multiple: true,
      ignoreStdin: true,
    }),
  };

  static override flags = { all: Flags.boolean({ summary: 'Everything in the cache.' }) };

  protected async apply<Result extends PinResult>(
    action: 'purge' | 'pin' | 'unpin',
  ): Promise<Result> {
    const { args, flags } = await this.parse(TargetsCommand);
    const targets = args.target ?? [];
    if (flags.all ? targets.length > 0 : targets.length === 0) {
      const problem = flags.all ? '--all takes no other target' : `say what to ${action}`;
      throw new SemelError('usage', problem, {
        hint: 'Give URLs, digests or globs, or else --all.',
      });
    }
    const result = await this.daemon.call<Result>(`/v1/cache/${action}`, {
      targets,
      all: flags.all,
    });
    for (const target of result.unmatched) {
      const error = {
        code: 'not-cached',
        message: `nothing in the cache matches ${target}`,
        hint: 'See `semel cache list`.',
      } as const;
      raiseExitCode(error);
      if (!this.jsonEnabled()) printError(error);
    }
    return result;
  }
}
