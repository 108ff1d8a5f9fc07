import { randomUUID } from 'node:crypto';
import type { DaemonClient } from '../client/client.js';
import { printable } from '../formats/printable.js';
import { decodeFieldText } from '../formats/text.js';
import type { Fields } from '../http/fields.js';
import type { TraceEvent } from '../protocol/trace.js';
import { printLine } from './terminal.js';

export interface ShownTrace {
  id: string;
  /** Resolves once the last line is printed. */
  end(): Promise<void>;
}

/** Prints the requests that carry the returned id to standard error, as `curl -v` marks them. */
export async function showTrace(daemon: DaemonClient): Promise<ShownTrace> {
  const id = randomUUID();
  const events = daemon.successes<TraceEvent>('/v1/trace', { id });
  await events.next();
  const print = async (): Promise<void> => {
    for await (const event of events) {
      if (event.type === 'data') continue;
      for (const line of linesOf(event)) printLine(printable(line), process.stderr);
    }
  };
  // If the daemon is lost, the command's own request says so.
  const printing = print().catch(() => undefined);
  const end = (): Promise<void> =>
    daemon.call('/v1/trace/end', { id }).then(
      () => printing,
      () => undefined,
    );
  return { id, end };
}

function linesOf(event: TraceEvent): string[] {
  switch (event.type) {
    case 'request':
      return [
        ...(event.isRetry ? ['* trying again'] : []),
        ...(event.proxy ? [`* through the proxy ${event.proxy}`] : []),
        ...marked('>', `${event.method} ${event.url}`, event.fields),
      ];
    case 'response':
      return marked(
        '<',
        `${event.isHttp2 ? 'HTTP/2 ' : ''}${event.status} ${event.statusText} (${event.url})`,
        event.fields,
      );
    case 'failure':
      return [`* ${event.message}`];
    case 'skipped':
      return [`* ${event.count} requests and answers are not shown`];
    case 'listening':
      return [];
  }
}

function marked(mark: string, start: string, fields: Fields): string[] {
  const lines = fields.map(([name, value]) => `${mark} ${name}: ${decodeFieldText(value)}`);
  return [`${mark} ${start}`, ...lines];
}
