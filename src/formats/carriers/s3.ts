import { fieldValue } from '../../http/fields.js';
import { digestsInField, type Carrier } from './carrier.js';

/** For a multipart upload S3 gives a hash of the parts' hashes, or on a 206 that of one part. */
export const s3: Carrier = {
  inResponse(head) {
    const isComposite =
      fieldValue(head.fields, 'x-amz-checksum-type')?.toUpperCase() === 'COMPOSITE' ||
      fieldValue(head.fields, 'x-amz-mp-parts-count') !== undefined ||
      /-\d+$/.test(fieldValue(head.fields, 'x-amz-checksum-sha256') ?? '');
    if (isComposite || head.status === 206) return [];
    return digestsInField(head, 'x-amz-checksum-sha256', 'sha-256');
  },
};
