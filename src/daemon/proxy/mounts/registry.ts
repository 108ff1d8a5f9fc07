import { endpointOf, MAX_MANIFEST_BYTES, mediaTypeOf } from '../../../formats/ecosystems/oci.js';
import { readUpTo } from '../../../http/chunks.js';
import { WHOLE } from '../../../http/extents.js';
import { fieldValue, withoutFields, type Field } from '../../../http/fields.js';
import type { Cache } from '../../cache/cache.js';
import type { Serve, Stored } from '../../messages/answer.js';
import { withPolicy } from '../../messages/request.js';
import { withStaleIfError, withHeldCopy } from './outage.js';

/** What an `oci` mount adds: a tag is asked about each time, and a manifest is kept whole, under its digest. */
export function asRegistryMirror(cache: Cache): Serve {
  const [serve, serveTag] = [withStaleIfError(cache), withStaleIfError(cache, headFirst(cache))];
  return (request, consume) => {
    const { isManifest, digest } = (request.url && endpointOf(request.url)) ?? {};
    if (!isManifest)
      return serve(digest ? request : withPolicy(request, { refresh: true }), consume);
    const asked = {
      // Most clients ask about a tag with a HEAD, which would leave nothing to serve in an outage.
      ...withPolicy(request, { headOnly: false, refresh: !digest }),
      codings: [],
      conditions: [],
      ranges: undefined,
      expectation: digest && { claims: [{ ...digest, author: 'url' as const }] },
    };
    return (digest ? serve : serveTag)(asked, async (answer) =>
      consume(
        answer.kind === 'stored' && answer.head.status === 200 ? await described(answer) : answer,
      ),
    );
  };
}

/** Docker Hub counts each GET of a manifest as a pull, and no HEAD. So a held tag is confirmed by its digest. */
function headFirst(cache: Cache): Serve {
  return async (request, consume) => {
    const { url, policy } = request;
    if (!url || policy.offline || cache.entriesOf(url).length === 0)
      return cache.serve(request, consume);
    const head = withPolicy(request, { headOnly: true, passThrough: true });
    const current = await cache.serve(head, (answer) =>
      Promise.resolve(
        answer.kind === 'relayed' && answer.head.status === 200
          ? fieldValue(answer.head.fields, 'docker-content-digest')
          : undefined,
      ),
    );
    const reason = 'the registry confirmed the digest of the tag';
    const confirmed =
      current !== undefined &&
      (await withHeldCopy(cache, request, (held) =>
        current === `sha256:${held.body.blob?.sha256 ?? ''}`
          ? consume({ ...held, basis: 'revalidated', reason })
          : undefined,
      ));
    return confirmed ? confirmed.result : cache.serve(request, consume);
  };
}

async function described(answer: Stored): Promise<Stored> {
  const { head, body, claims } = answer;
  const { sha256 } = await body.whole();
  let fields: Field[] = [...head.fields];
  if (!fieldValue(fields, 'content-type')?.includes('json')) {
    const bytes = await readUpTo(body.read(WHOLE), MAX_MANIFEST_BYTES);
    const type = bytes && mediaTypeOf(bytes);
    if (type) fields = [...withoutFields(fields, ['content-type']), ['Content-Type', type]];
  }
  if (fieldValue(fields, 'docker-content-digest') === undefined) {
    const { algorithm = 'sha-256', hex = sha256 } = claims[0] ?? {};
    fields.push(['Docker-Content-Digest', `${algorithm.replace('-', '')}:${hex}`]);
  }
  return { ...answer, head: { ...head, fields } };
}
