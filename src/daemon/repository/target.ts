import { addressOf, mayBeOfRepository, type Address } from '../../formats/repository/layout.js';
import type { HttpUrl } from '../../http/url.js';
import type { Settings } from '../config/settings.js';
import { mirrorsOf } from './mounts.js';

/** A URL that may be part of a repository, spelt as the first mirror of its mount would. */
export interface Target {
  url: HttpUrl;
  address: Address;
  isMounted: boolean;
}

export function targetOf(settings: Settings, asked: HttpUrl): Target | undefined {
  if (!mayBeOfRepository(asked)) return undefined;
  const [first] = mirrorsOf(settings, asked);
  const url = first ?? asked;
  return { url, address: addressOf(url), isMounted: first !== undefined };
}

/** A root index, or a signature of one. */
export function isOfSignedSet({ role }: Address): boolean {
  return role === 'root-index' || role === 'signature';
}
