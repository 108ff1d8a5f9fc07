import { createReadStream } from 'node:fs';
import * as v from 'valibot';
import { diskError } from '../../errors.js';
import type { AddRequest, AddResult } from '../../protocol/lookup.js';
import type { Store } from '../store/store.js';
import { jsonRoute, type Route } from './route.js';
import { absolutePath } from './schemas.js';

export function addRoute(store: Store): Route {
  return jsonRoute<AddRequest>(
    '/v1/add',
    v.object({ path: absolutePath }),
    async ({ path }, signal): Promise<AddResult> => {
      const bytes = createReadStream(path, { highWaterMark: 1024 * 1024, signal });
      const { blob, alreadyHeld } = await store
        .add(bytes, { private: false, claimed: true })
        .catch((error: unknown) => {
          throw diskError(`read ${path}`, error);
        });
      blob.release();
      const { sha256, size } = blob;
      return { sha256, size, alreadyHeld, oversize: store.space.isOversize(size) };
    },
  );
}
