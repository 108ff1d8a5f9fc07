import { setMaxListeners } from 'node:events';
import { Command } from '@oclif/core';
import { exitCodeOf, SemelError } from '../errors.js';
import { DaemonClient } from '../client/client.js';
import { directories } from '../client/directories.js';
import { printJson, printLine, warn } from './terminal.js';
import type { ShownTrace } from './trace.js';

const WIND_UP_MS = 2000;

/**
 * `run` returns the `--json` document and throws SemelError. For a negative answer that still has a
 * document, it calls `raiseExitCode`. Give every argument `ignoreStdin`, and every flag that may
 * repeat `multipleNonGreedy`.
 */
export abstract class SemelCommand extends Command {
  static override enableJsonFlag = true;

  protected readonly directories = directories();
  private interruption: AbortController | undefined;
  private client: DaemonClient | undefined;
  private trace: ShownTrace | undefined;

  /** Fires on Ctrl-C. A command that has asked for it gets a moment to wind up. */
  protected get interrupted(): AbortSignal {
    return (this.interruption ??= trapSignals()).signal;
  }

  protected get daemon(): DaemonClient {
    return (this.client ??= new DaemonClient(this.directories, this.interrupted, warn));
  }

  /** With `-v`, the id under which requests are shown until the command ends. */
  protected async traceId({ verbose }: { verbose: boolean }): Promise<string | undefined> {
    if (verbose) this.trace ??= await (await import('./trace.js')).showTrace(this.daemon);
    return this.trace?.id;
  }

  /** Call this before the first use of `daemon`. The client is closed when the command ends. */
  protected useClient(client: DaemonClient): void {
    this.client = client;
  }

  protected override async finally(): Promise<void> {
    await this.trace?.end();
    await this.client?.close();
  }

  /** Prints a line, unless `--json` was given. */
  override log(line = ''): void {
    if (!this.jsonEnabled()) printLine(line);
  }

  protected override logJson(document: unknown): void {
    printJson(document);
  }

  /** `main` reports every error, also those from before a command was chosen. */
  protected override catch(error: Error): Promise<never> {
    return Promise.reject(error);
  }
}

function trapSignals(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  const hint = 'What has arrived is kept; run the command again to resume.';
  const interrupt = (): void => {
    controller.abort(new SemelError('interrupted', 'interrupted', { hint }));
    setTimeout(() => process.exit(exitCodeOf('interrupted')), WIND_UP_MS).unref();
  };
  for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(name, interrupt);
  return controller;
}
