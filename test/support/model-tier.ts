import { createCache, keyValueTier } from 'keyloader';

// A model moves the clock within a tick, which must not look like a store that is slow.
const OPTIONS = { prefix: 'app', version: 1, timeout: '1h' };

/** A key-value store that the caches of one model share. */
export class ModelTier {
  #texts = new Map();

  /** The `tier` option for one more cache. */
  connect() {
    return keyValueTier(
      this.#store((key, text) => void this.#texts.set(key, text)),
      OPTIONS,
    );
  }

  /** Lends `use` a cache that has just started. It cannot change the store, so it hides no fault. */
  async withColdCache(options, use) {
    const tier = keyValueTier({ ...this.#store(() => {}), delete() {} }, OPTIONS);
    const cache = createCache({ ...options, tier });
    try {
      await use(cache);
    } finally {
      await cache.close();
    }
  }

  #store(set) {
    return { get: (key) => this.#texts.get(key), set, delete: (key) => this.#texts.delete(key) };
  }
}
