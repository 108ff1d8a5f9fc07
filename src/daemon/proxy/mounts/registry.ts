import { endpointOf, MAX_MANIFEST_BYTES, mediaTypeOf } from '../../../formats/ecosystems/oci.js';
import { readUpTo } from '../../../http/chunks.js';
import { WHOLE } from '../../../http/extents.js';
import { fieldValue, withoutFields, type Field } from '../../../http/fields.js';
import type { Serve, Stored } from '../../messages/answer.js';
import { withPolicy } from '../../messages/request.js';

/** What an `oci` mount adds: a tag is asked about each time, and a manifest is kept whole, under its digest. */
export function asRegistryMirror(serve: Serve): Serve {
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
    return serve(asked, async (answer) =>
      consume(
        answer.kind === 'stored' && answer.head.status === 200 ? await described(answer) : answer,
      ),
    );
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
