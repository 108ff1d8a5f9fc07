import type { ServerResponse } from 'node:http';
import * as v from 'valibot';
import type { DaemonInfo, ReloadRequest, ReloadResult } from '../../protocol/daemon.js';
import type { Settings } from '../config/settings.js';
import type { StoredAuthority } from '../proxy/tls/stored-authority.js';
import { jsonRoute, readBody, sendJson, type Route } from './route.js';
import { flag, networkSchema } from './schemas.js';

const StopBody = v.object({ pid: v.optional(v.number()), handOver: flag });

export interface Controllable {
  readonly info: DaemonInfo;
  reload(request: ReloadRequest): Promise<ReloadResult>;
  /** `asker` stays connected, to be told when it is done. */
  stop(reason: 'stop' | 'hand-over', asker: ServerResponse): Promise<void>;
}

/** The routes about the daemon itself. `version` and `stop` never change. */
export function daemonRoutes(daemon: Controllable): Route[] {
  return [
    {
      method: 'GET',
      path: '/v1/version',
      serve: (_, response) => sendJson(response, 200, daemon.info),
    },
    {
      method: 'POST',
      path: '/v1/stop',
      async serve(request, response) {
        const { pid = process.pid, handOver } = await readBody(request, StopBody);
        const stopped = pid === process.pid;
        if (stopped) await daemon.stop(handOver ? 'hand-over' : 'stop', response);
        sendJson(response, 200, { stopped });
      },
    },
    jsonRoute('/v1/reload', v.object({ network: v.optional(networkSchema) }), (request) =>
      daemon.reload(request),
    ),
  ];
}

export function authorityRoute(authority: StoredAuthority, settings: () => Settings): Route {
  return jsonRoute('/v1/ca', v.object({ renew: v.optional(v.boolean(), false) }), ({ renew }) =>
    authority.certify(settings().decryptedHosts, { newKey: renew }),
  );
}
