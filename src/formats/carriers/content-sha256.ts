import { digestsInField, type Carrier } from './carrier.js';

/** No standard says whether on a 206 it covers the file or the slice, so there it is ignored. */
export const contentSha256: Carrier = {
  inResponse: (head) =>
    head.status === 206 ? [] : digestsInField(head, 'content-sha256', 'sha-256'),
};
