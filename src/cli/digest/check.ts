import { existsSync } from 'node:fs';
import { asSemelError, SemelError } from '../../errors.js';
import { subjectOf, type Checksum } from '../../formats/checksum-list.js';
import { withLookalike } from '../../formats/digest.js';
import { printable } from '../../formats/printable.js';
import { readWholeList } from '../../client/checksum-list.js';
import type { SignedChecksum } from '../../client/signatures/signed-list.js';
import type { Signing } from '../../protocol/fetch.js';
import { provisionalName } from '../../protocol/files.js';
import { paint, printError, printLine, raiseExitCode, warn } from '../terminal.js';
import { digestedFile, type DigestedFile, type DigestResult } from './list.js';
import { measure, type MeasureContext } from './measure.js';
import { isUrl } from './sources.js';

export interface CheckOptions {
  add: boolean;
  ignoreMissing: boolean;
  json: boolean;
  quiet: boolean;
  /** Print nothing; only the exit code reports the result. */
  status: boolean;
  signing: Signing;
}

/** Checks local files against checksum lists, as `sha256sum --check` does. */
export async function checkDigests(
  lists: string[],
  options: CheckOptions,
  context: MeasureContext,
): Promise<DigestResult> {
  const files: DigestedFile[] = [];
  const isSilent = options.json || options.status;
  for (const list of lists) {
    const listed = await readList(list, options, context);
    const checksums = options.ignoreMissing
      ? listed.filter(({ name }) => existsSync(name))
      : listed;
    context.progress.total += checksums.length;
    for (const checksum of checksums) {
      const { signedBy } = checksum;
      const checked = await checkFile(checksum, options.add, context);
      const file = checked.ok && signedBy ? { ...checked, signedBy } : checked;
      files.push(file);
      if (!isSilent && !(file.ok && options.quiet)) printLine(verdictLine(file));
    }
  }
  const failures = files.filter(({ ok }) => !ok).length;
  if (failures > 0 || files.length === 0) {
    const error = new SemelError(
      'check-failed',
      failures > 0
        ? `${failures} of ${files.length} files failed the check`
        : 'none of the listed files is here',
      { hint: hintFor(files) },
    );
    raiseExitCode(error);
    if (!isSilent) printError(error);
  }
  return { files };
}

function hintFor(files: DigestedFile[]): string {
  const mismatch = files.find(({ error }) => error?.code === 'check-failed')?.error;
  if (mismatch?.hint) return mismatch.hint;
  return files.some(({ ok }) => ok)
    ? 'To check only the files that are here, add --ignore-missing.'
    : 'Names in the list are relative to the current directory.';
}

/** A damaged line is a file left unchecked, so it fails the command, though not the other lines. */
async function readList(
  list: string,
  options: CheckOptions,
  context: MeasureContext,
): Promise<SignedChecksum[]> {
  // The names in a downloaded list are relative to the current directory.
  const subject = subjectOf(isUrl(list) ? provisionalName({ url: list }) : list);
  const usesNetwork = isUrl(list) || options.signing.keyring !== undefined;
  const network = usesNetwork ? context.network() : undefined;
  const { checksums, problems } = await readWholeList(list, subject, {
    daemon: context.daemon,
    request: { ...options.signing, network },
  });
  if (!options.status) for (const problem of problems) warn(problem);
  if (problems.length > 0) raiseExitCode({ code: 'bad-input' });
  return checksums;
}

async function checkFile(
  { name, digest }: Checksum,
  add: boolean,
  context: MeasureContext,
): Promise<DigestedFile> {
  // A name in a list is a local file, whatever it looks like.
  const path = isUrl(name) ? `./${name}` : name;
  try {
    const hashes = await measure(path, { algorithms: [digest.algorithm] }, context);
    const ok = hashes.digests[0]?.hex === digest.hex;
    if (ok && add) await measure(path, { algorithms: ['sha-256'], add }, context);
    if (ok) return { ...digestedFile(name, hashes), ok };
    const message = `its ${digest.algorithm} is not the one listed`;
    const hint = withLookalike('The file is damaged, or is another version.', digest.algorithm);
    return { ...digestedFile(name, hashes), ok, error: { code: 'check-failed', message, hint } };
  } catch (thrown) {
    const error = asSemelError(thrown);
    if (error.code !== 'bad-input' && error.code !== 'disk') throw error;
    return { path: name, size: null, sha256: null, ok: false, error: error.toJSON() };
  }
}

function verdictLine({ path, error, signedBy }: DigestedFile): string {
  const signed = signedBy ? `, signed by ${signedBy}` : '';
  if (!error) return `${printable(path)}: ${paint('green', 'OK')}${signed}`;
  const why = error.code === 'check-failed' ? '' : ` (${printable(error.message)})`;
  return `${printable(path)}: ${paint('red', 'FAILED')}${why}`;
}
