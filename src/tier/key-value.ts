import { badOption } from '../common/options.js';
import { Channel } from './channel.js';
import { escapeName } from './names.js';
import { parseTierOptions, type TierOptions } from './options.js';
import type { Tier, TierMember } from './tier.js';
import { type TextStore, TokenStore } from './token-store.js';

/** A store of text, such as Apollo's `KeyValueCache`. Its `ttl` is in whole seconds. */
export interface KeyValueStore {
  /** Gives the text, or anything else for a miss. It may give a promise, as the others may. */
  get(key: string): unknown;
  /** Keeps the text for `ttl` seconds. It has failed if it throws, rejects or gives `false`. */
  set(key: string, value: string, options: { ttl: number }): unknown;
  /** Removes the text, if there is any. */
  delete(key: string): unknown;
}

/** What tells a Keyv. A second `set` here would cost a user's own store its inferred types. */
interface KeyvLike {
  readonly opts: object;
  emit(event: string): unknown;
}

/** Keyv takes its `ttl` as a number of milliseconds. */
interface Keyv extends KeyvLike, Omit<KeyValueStore, 'set'> {
  set(key: string, value: string, ttl: number): unknown;
}

/**
 * A tier on any store with `get`, `set` and `delete`. It sends no messages: other processes keep
 * what they have in memory until its `ttl`.
 */
export function keyValueTier(store: KeyValueStore | KeyvLike, options: TierOptions): Tier {
  if (!isStore(store)) {
    throw badOption('keyValueTier: store', 'an object with get, set and delete', store);
  }
  const settings = parseTierOptions('keyValueTier', options ?? {});
  const attach = (member: TierMember): Channel => {
    const base = `${escapeName(settings.prefix)}:${escapeName(member.name)}:`;
    return new Channel(member, settings, new TokenStore(textStore(store, base), settings.timeout));
  };
  return { attach } satisfies Pick<Tier, 'attach'> as unknown as Tier;
}

function textStore(store: KeyValueStore | Keyv, base: string): TextStore {
  return {
    async get(name) {
      const text = await store.get(base + name);
      return typeof text === 'string' ? text : undefined;
    },
    async set(name, text, ttl) {
      const stored = await (isKeyv(store)
        ? store.set(base + name, text, ttl)
        : store.set(base + name, text, { ttl: Math.ceil(ttl / 1000) }));
      // Keyv tells of a failure in this way, rather than by rejecting.
      if (stored === false) throw new Error(`The store's set gave false.`);
    },
    async delete(name) {
      await store.delete(base + name);
    },
  };
}

function isStore(store: unknown): store is KeyValueStore | Keyv {
  return ['get', 'set', 'delete'].every((verb) => typeof Object(store)[verb] === 'function');
}

function isKeyv(store: KeyValueStore | Keyv): store is Keyv {
  return 'opts' in store && 'emit' in store;
}
