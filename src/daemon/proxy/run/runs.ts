import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { Address } from '../../../http/listen-address.js';
import { tryResolveUrl } from '../../../http/url.js';
import { takeOverPort } from '../../../protocol/run-port.js';
import type { RunEvent, RunLocksRequest, RunRequest } from '../../../protocol/run.js';
import type { Cache } from '../../cache/cache.js';
import type { Access } from '../access-log.js';
import { Listener } from '../listener.js';
import { Authority } from '../tls/authority.js';
import { certifiedName } from '../tls/handshake.js';
import type { Locks } from './locks.js';
import { RUN_IDLE_MS, RunRole } from './run-role.js';
import { RunWarnings } from './warnings.js';

const AUTHORITY = { name: 'semel run', days: 365 };
/** Key generation waits this long, so that it does not delay the last calls of the run that just ended. */
const SPARE_DELAY_MS = 10;
const SPARE_MS = 3_600_000;

interface OpenRun {
  /** Reports a request to this run, and to the runs that enclose it. */
  count(event: RunEvent): void;
  locks: Locks;
  authority: Authority;
  end(): void;
}

/** The commands that are running under `semel run`, each with a port and an authority of its own. */
export class Runs {
  readonly #cache: Cache;
  readonly #record: (access: Access) => void;
  readonly #log: Logger;
  readonly #byPassword = new Map<string, OpenRun>();
  /** Made when a command has ended, so that the next one need not wait for it. */
  #spare: { authority: Promise<Authority | undefined>; madeAt: number } | undefined;

  constructor(cache: Cache, record: (access: Access) => void, log: Logger) {
    this.#cache = cache;
    this.#record = record;
    this.#log = log;
  }

  /** Serves a run until it is ended, or until `hangUp` fires. */
  async serve(
    request: RunRequest,
    tell: (event: RunEvent) => void,
    hangUp: AbortSignal,
  ): Promise<void> {
    const { resume } = request;
    const password = resume?.password ?? randomBytes(16).toString('hex');
    const authority = resume ? new Authority(resume.authority) : await this.#newAuthority();
    const outer = this.#byPassword.get(request.inside ?? '');
    const count = (event: RunEvent): void => {
      tell(event);
      outer?.count(event);
    };
    const warnings = new RunWarnings(tell, request.undecrypted ?? []);
    const role = new RunRole(request, { password, authority }, (access) => {
      this.#record(access);
      warnings.note(access);
      if (access.url && access.outcome.status !== 'opened') count(eventOf(access.url.host, access));
    });

    const limits = { idleTimeout: RUN_IDLE_MS };
    const listener = new Listener(this.#cache, role, { log: this.#log, limits });
    const listen = (): Promise<Address> =>
      listener.listen({ host: '127.0.0.1', port: resume?.port ?? 0 });
    const { port } = await listen().catch((error: unknown) => {
      if (!resume) throw error;
      tell({ type: 'port-in-use' });
      return takeOverPort(listen);
    });
    await new Promise<void>((end) => {
      this.#byPassword.set(password, { count, locks: role.locks, authority, end });
      hangUp.addEventListener('abort', () => end());
      if (hangUp.aborted) end();
      tell({ type: 'ready', port, password, authority: authority.pem });
      if (!request.offline) this.#cache.upstream.prepareTls(role.network);
    });
    this.#byPassword.delete(password);
    await listener.close();
    warnings.conclude();
    this.#spare ??= {
      authority: sleep(SPARE_DELAY_MS, 0, { ref: false })
        .then(() => Authority.create(AUTHORITY))
        .catch(() => undefined),
      madeAt: Date.now(),
    };
  }

  addLocks(request: RunLocksRequest): void {
    const run = this.#byPassword.get(request.password);
    run?.locks.add(request);
    // The command is still starting, so the certificate for its registry can be ready when it connects.
    const url = tryResolveUrl(request.files[0]?.url ?? request.registries[0] ?? '');
    if (url?.scheme === 'https')
      run?.authority.contextFor(certifiedName(url)).catch(() => undefined);
  }

  end(password: string): void {
    this.#byPassword.get(password)?.end();
  }

  async #newAuthority(): Promise<Authority> {
    const spare = this.#spare;
    this.#spare = undefined;
    const isRecent = spare && Math.abs(Date.now() - spare.madeAt) < SPARE_MS;
    return (isRecent ? await spare.authority : undefined) ?? Authority.create(AUTHORITY);
  }
}

function eventOf(
  host: string,
  { outcome: { status }, bytes, networkBytes, sharedBytes = 0 }: Access,
): RunEvent {
  const event = { type: 'request', host, sharedBytes, savedBytes: 0, tunnelledBytes: 0 } as const;
  if (status === 'tunnelled') return { ...event, networkBytes: 0, tunnelledBytes: bytes };
  if (status === 'failed' || status === 'passed') return { ...event, networkBytes };
  return { ...event, networkBytes, savedBytes: Math.max(0, bytes - networkBytes - sharedBytes) };
}
