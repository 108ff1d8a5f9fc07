import type { SemelError } from '../../../errors.js';
import { bypassesProxy } from '../../../http/proxy-url.js';
import { tryResolveUrl } from '../../../http/url.js';
import type { RunEvent, Undecrypted } from '../../../protocol/run.js';
import type { Access } from '../access-log.js';
import { UNTRUSTED_SERVER } from '../connect.js';
import { LeftHandshake, Undecryptable } from '../refusal.js';

const MAX_WARNINGS = 20;
const MAX_HOSTS = 1000;
const CACERT_HINT =
  'To cache it, give its authority to semel run with --cacert FILE; every client then trusts it.';

/** Warns the user of a run about failures, since few programs show the text of a proxy's error page. */
export class RunWarnings {
  readonly #tell: (event: RunEvent) => void;
  readonly #undecrypted: readonly Undecrypted[];
  readonly #told = new Set<string>();
  /** For each host, the warning to give at the end if no request reaches it; null once one has. */
  readonly #suspicions = new Map<string, string | null>();

  constructor(tell: (event: RunEvent) => void, undecrypted: readonly Undecrypted[]) {
    this.#tell = tell;
    this.#undecrypted = undecrypted;
  }

  note({ url, method, target, code, outcome, error, warnings = [] }: Access): void {
    for (const warning of warnings) this.#warn(warning, undefined);
    const host = (url ?? tryResolveUrl(method === 'CONNECT' ? `https://${target}` : target))?.host;
    if (host === undefined) return;
    if (url && method === 'CONNECT' && outcome.status === 'tunnelled') {
      const setting = this.#undecrypted.find((one) => bypassesProxy(url, one.host));
      const reason = outcome === UNTRUSTED_SERVER ? outcome.reason : setting?.reason;
      const hint = setting ? setting.hint : CACERT_HINT;
      if (reason) this.#warn(`${host} was tunnelled, not cached: ${reason}`, hint);
    }
    // A program may close a spare connection at any stage, and may log in only when asked to.
    const hasWorked = this.#suspicions.get(host) === null;
    if (error instanceof Undecryptable || (error && code === 421)) {
      const mayBeSpare = hasWorked && error instanceof LeftHandshake;
      if (!mayBeSpare) this.#warn(`${host}: ${error.message}`, tunnelHint(host));
      this.#suspect(host, null);
    } else if (code === 407 && error) {
      if (!hasWorked) this.#suspect(host, "the client did not send the run's proxy login");
    } else if (outcome.status === 'opened') {
      if (!hasWorked)
        this.#suspect(
          host,
          "the client left without a request; it may not trust semel's certificate",
        );
    } else {
      this.#suspect(host, null);
      if (error) this.#warn(error.message, hintFor(error, host));
    }
  }

  conclude(): void {
    for (const [host, suspicion] of this.#suspicions)
      if (suspicion) this.#warn(`${host}: ${suspicion}`, tunnelHint(host));
  }

  #suspect(host: string, suspicion: string | null): void {
    if (this.#suspicions.size < MAX_HOSTS || this.#suspicions.has(host))
      this.#suspicions.set(host, suspicion);
  }

  #warn(message: string, hint: string | undefined): void {
    if (this.#told.has(message) || this.#told.size >= MAX_WARNINGS) return;
    this.#told.add(message);
    this.#tell({ type: 'warning', message, hint });
  }
}

function tunnelHint(host: string): string {
  return `To leave this host alone, add --tunnel ${host} to semel run.`;
}

/** The errors' own hints name flags of `fetch`. */
function hintFor({ code }: SemelError, host: string): string | undefined {
  if (code === 'not-cached') return 'Run the command once without --offline.';
  if (code !== 'tls') return undefined;
  return `Give semel run the server's authority with --cacert FILE, or add --tunnel ${host} to let the client decide.`;
}
