import type { Extents } from '../../../http/extents.js';
import { Condition } from '../../condition.js';

interface Holder {
  readonly startedAt: number;
}

/** Some bytes of one cache key or digest, for which an origin is being asked. */
export interface Lock {
  extents: Extents;
  holder: Holder;
  released: Condition;
}

/** As nginx's `proxy_cache_lock`: whoever would ask the same waits for the answer instead. */
export class CacheLock {
  readonly #byName = new Map<string, Lock[]>();
  readonly #namesByHolder = new Map<Holder, string[]>();

  heldByOthers(name: string, asker: Holder): Lock[] {
    return this.#byName.get(name)?.filter(({ holder }) => holder !== asker) ?? [];
  }

  take({ names, extents }: { names: string[]; extents: Extents }, holder: Holder): void {
    const lock = { extents, holder, released: new Condition() };
    for (const name of names) this.#byName.set(name, [...(this.#byName.get(name) ?? []), lock]);
    this.#namesByHolder.set(holder, [...(this.#namesByHolder.get(holder) ?? []), ...names]);
  }

  release(holder: Holder): void {
    const names = this.#namesByHolder.get(holder);
    if (!names) return;
    this.#namesByHolder.delete(holder);
    for (const name of names) {
      const locks = this.#byName.get(name) ?? [];
      const others = locks.filter((lock) => lock.holder !== holder);
      if (others.length > 0) this.#byName.set(name, others);
      else this.#byName.delete(name);
      for (const lock of locks) if (lock.holder === holder) lock.released.notify();
    }
  }
}
