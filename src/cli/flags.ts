import { Flags } from '@oclif/core';
import { MAX_JOBS } from '../protocol/fetch.js';

export const batchFlags = {
  jobs: Flags.integer({
    char: 'j',
    min: 1,
    max: MAX_JOBS,
    helpValue: 'N',
    summary: "Files to download at once. Unless set, it follows each host's round trip.",
  }),
  quiet: Flags.boolean({ char: 'q', summary: 'Print only errors and warnings.' }),
};

export const signatureFlags = {
  keyring: Flags.string({
    multiple: true,
    multipleNonGreedy: true,
    helpValue: 'FILE',
    summary: 'Require a signature by one of these OpenPGP or minisign public keys.',
  }),
  signature: Flags.string({
    dependsOn: ['keyring'],
    helpValue: 'FILE|URL',
    summary: 'The detached signature, if it is not beside what it signs.',
  }),
};
