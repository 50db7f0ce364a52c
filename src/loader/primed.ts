import type BaseLoader from 'dataloader';

/** A `cacheMap` that takes only what is primed, so that no loaded row outlives the cache's. */
export class PrimedOnly<C, V> implements BaseLoader.CacheMap<C, V> {
  readonly #identify: (key: C) => C;
  /** Unless it is the user's, made on first use: most loaders prime nothing. */
  #map: BaseLoader.CacheMap<C, V> | undefined;
  #admitting = false;

  constructor(map: BaseLoader.CacheMap<C, V> | undefined, identify = (key: C): C => key) {
    this.#map = map;
    this.#identify = identify;
  }

  /** Keeps what is set while `prime` runs. */
  admit<T>(prime: () => T): T {
    this.#admitting = true;
    try {
      return prime();
    } finally {
      this.#admitting = false;
    }
  }

  get(key: C): V | undefined {
    return this.#map?.get(this.#identify(key)) as V | undefined;
  }

  set(key: C, value: V): void {
    if (!this.#admitting) return;
    this.#map ??= new Map();
    this.#map.set(this.#identify(key), value);
  }

  delete(key: C): void {
    this.#map?.delete(this.#identify(key));
  }

  clear(): void {
    this.#map?.clear();
  }
}
