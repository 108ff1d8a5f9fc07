import { ALGORITHMS, nodeHashName } from '../digest.js';
import { digestsInField, type Carrier } from './carrier.js';

const PREFIXES = ['x-checksum-', 'x-goog-meta-checksum-', 'x-amz-meta-checksum-'];

/** Artifactory and Maven repositories, and their copies in object stores. */
export const xChecksum: Carrier = {
  inResponse: (head) =>
    PREFIXES.flatMap((prefix) =>
      ALGORITHMS.flatMap((algorithm) =>
        digestsInField(head, prefix + nodeHashName(algorithm), algorithm),
      ),
    ),
};
