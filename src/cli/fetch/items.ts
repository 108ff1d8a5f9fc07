import { existsSync } from 'node:fs';
import { asSemelError, SemelError } from '../../errors.js';
import type { Claim, FileDescription } from '../../formats/description.js';
import { safeSegment } from '../../formats/file-name.js';
import { isMetalinkName } from '../../formats/metalink/media-type.js';
import { parseMetalink } from '../../formats/metalink/parse.js';
import { isHttpUrl, lastSegment, parseUrl } from '../../http/url.js';
import type { FileSpec } from '../../protocol/fetch.js';
import { readInput } from '../input.js';

/** One file of a batch. */
export interface Item {
  spec: FileSpec;
  /** Of a Metalink's mirrors that are not http(s). */
  skippedSchemes?: string[];
  /** Set if the argument could not be read; the item then only reports this. */
  error?: SemelError;
}

/** A URL is one item, and a Metalink on disk is one for each of its files. */
export async function itemsOf(argument: string): Promise<Item[]> {
  const isDocument =
    !argument.includes('://') && (isMetalinkName(argument) || existsSync(argument));
  try {
    if (isDocument) return (await parseMetalink(readInput(argument), argument)).map(describedItem);
    parseUrl(argument);
    return [{ spec: { url: argument } }];
  } catch (error) {
    return [{ spec: isDocument ? {} : { url: argument }, error: asSemelError(error) }];
  }
}

export function describedItem(file: FileDescription): Item {
  const { digests, skippedSchemes, ...spec } = file;
  const claims = digests.map((digest): Claim => ({ ...digest, author: 'metalink' }));
  return { spec: { ...spec, claims }, skippedSchemes };
}

/** What the user said of the file applies to it, whether a URL or a Metalink named it. */
export function withUserSpec(item: Item, { claims = [], userMirrors }: FileSpec): Item {
  const spec = { ...item.spec, userMirrors, claims: [...claims, ...(item.spec.claims ?? [])] };
  return { ...item, spec };
}

/** The name that an item has until a server says otherwise. */
export function provisionalName({ name, url = '' }: FileSpec): string {
  return name ?? (isHttpUrl(url) ? safeSegment(lastSegment(parseUrl(url))) : null) ?? 'index.html';
}

/** Says why, if a Metalink left the item with nowhere to be downloaded from. */
export function lackOfMirrors({ spec, skippedSchemes = [] }: Item): SemelError | undefined {
  if (spec.url ?? (spec.mirrors?.length || spec.userMirrors?.length)) return undefined;
  const only = skippedSchemes.length > 0 ? `, only ${skippedSchemes.join(', ')}` : '';
  return new SemelError(
    'no-source',
    `${spec.name ?? 'the file'} has no http or https mirror${only}`,
    {
      hint: 'Give one with --mirror URL.',
    },
  );
}
