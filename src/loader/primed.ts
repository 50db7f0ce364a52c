import type BaseLoader from 'dataloader';

/** A DataLoader `cacheMap` that takes only what is primed, so that no loaded row outlives the cache's. */
export class PrimedOnly<C, V> implements BaseLoader.CacheMap<C, V> {
  priming = false;
  #map: BaseLoader.CacheMap<C, V> | undefined;

  constructor(map: BaseLoader.CacheMap<C, V> | undefined) {
    this.#map = map;
  }

  get(key: C): V | undefined {
    return this.#map?.get(key) as V | undefined;
  }

  set(key: C, value: V): void {
    if (!this.priming) return;
    this.#map ??= new Map();
    this.#map.set(key, value);
  }

  delete(key: C): void {
    this.#map?.delete(key);
  }

  clear(): void {
    this.#map?.clear();
  }
}
