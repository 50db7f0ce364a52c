import { badOption } from '../../common/options.js';
import { Channel } from './channel.js';
import { escapeName } from './names.js';
import { parseTierOptions, type TierOptions } from './options.js';
import type { Tier, TierMember } from './tier.js';
import { type TextStore, TokenStore } from './token-store.js';

/** A store of text, such as Apollo's `KeyValueCache`. Its `ttl` is in whole seconds. */
export interface KeyValueStore {
  get(key: string): unknown;
  set(key: string, value: string, options: { ttl: number }): unknown;
  delete(key: string): unknown;
}

/** Keyv, which takes its `ttl` as a number of milliseconds. */
interface KeyvStore {
  readonly opts: object;
  get(key: string): unknown;
  set(key: string, value: string, ttl: number): unknown;
  delete(key: string): unknown;
}

/**
 * A tier on any store with `get`, `set` and `delete`. It sends no messages: other processes keep
 * what they have in memory until its `ttl`.
 */
export function keyValueTier(store: KeyValueStore | KeyvStore, options: TierOptions = {}): Tier {
  if (!(['get', 'set', 'delete'] as const).every((verb) => typeof store?.[verb] === 'function')) {
    throw badOption('keyValueTier: store', 'an object with get, set and delete', store);
  }
  const settings = parseTierOptions('keyValueTier', options);
  const attach = (member: TierMember): Channel => {
    const base = `${escapeName(settings.prefix)}:${escapeName(member.name)}:`;
    return new Channel(member, settings, new TokenStore(textStore(store, base)));
  };
  return { attach } satisfies Pick<Tier, 'attach'> as unknown as Tier;
}

function textStore(store: KeyValueStore | KeyvStore, base: string): TextStore {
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

function isKeyv(store: KeyValueStore | KeyvStore): store is KeyvStore {
  return 'opts' in store;
}
