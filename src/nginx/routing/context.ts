import type { SemelError } from '../../errors.js';
import { parseSize } from '../../formats/units.js';
import { wordsOf } from '../conf/directives.js';
import type { Section } from '../conf/servers.js';
import { cannotTell, hasNoKey, readAt } from '../place.js';
import type { Location } from './location-choice.js';

const CACHING_PASS = /^(?:proxy|fastcgi|uwsgi|scgi)_pass$/;

/** The blocks whose settings apply to a request. */
export class Context {
  constructor(
    /** From the innermost out to `http`. */
    private readonly blocks: Section[][],
    readonly location?: Location,
  ) {}

  get own(): Section[] {
    return this.blocks[0] ?? [];
  }

  /** A nested location does not inherit it; an `if` or a `limit_except` does. */
  get pass(): Section | undefined {
    const candidates = [...this.own, ...(this.location?.section.inside() ?? [])];
    return candidates.find(({ name }) => CACHING_PASS.test(name));
  }

  get slice(): number | undefined {
    const slice = this.inherited('slice');
    return slice && readAt(slice.place, () => parseSize(wordsOf(slice).join()));
  }

  inherited(wanted: string | RegExp): Section | undefined {
    return this.allInherited(wanted)[0];
  }

  /** A block inherits a directive only if it has none of that name itself. */
  allInherited(wanted: string | RegExp): Section[] {
    const isWanted = ({ name }: Section): boolean =>
      typeof wanted === 'string' ? name === wanted : wanted.test(name);
    return this.blocks.find((block) => block.some(isWanted))?.filter(isWanted) ?? [];
  }

  /** `nested` goes from the outermost location to the innermost. */
  within(nested: Location[]): Context {
    const blocks = nested.map(({ section }) => section.inside()).reverse();
    return new Context([...blocks, ...this.blocks], nested.at(-1));
  }

  inBlock(section: Section): Context {
    return new Context([section.inside(), ...this.blocks], this.location);
  }

  /** `limit_except` takes the place of its location for the methods that it does not list. */
  forMethod(method: string): Context {
    const limit = this.own.find(({ name }) => name === 'limit_except');
    const listed = limit?.args.map(({ text }) => text.toUpperCase()) ?? [];
    const isListed = listed.includes(method) || (method === 'HEAD' && listed.includes('GET'));
    return !limit || isListed ? this : this.inBlock(limit);
  }

  /** Why there is no key for a request that nginx answers itself, with this status. */
  refusalOf(status: string, by: Pick<Section, 'place'>, why: string): SemelError {
    const page = this.allInherited('error_page').find((each) => wordsOf(each).includes(status));
    if (page) return cannotTell(page.place, `where error_page sends the status ${status}`);
    return hasNoKey(by.place, why);
  }
}
