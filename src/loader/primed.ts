import type BaseLoader from 'dataloader';

/** A loader may live as long as a subscription, so it remembers only its latest loads. */
const MAX_LOADED = 10_000;

/**
 * A `cacheMap` that takes only what is primed, so that no loaded row outlives the cache's. Of the
 * loads it keeps the keys, since `prime` must not override a row that this loader has given.
 */
export class PrimedOnly<C, V> implements BaseLoader.CacheMap<C, V> {
  private readonly identify: (key: C) => C;
  /** Unless it is the user's, made on first use: most loaders prime nothing. */
  private map: BaseLoader.CacheMap<C, V> | undefined;
  /** How many loads of each key are pending or have given a row. */
  private loaded: Map<C, number> | undefined;
  /** What is yet to be counted there, which most loaders never need. */
  private readonly begun: C[] = [];
  private readonly failed: C[] = [];
  private admitted: V[] | undefined;

  constructor(map: BaseLoader.CacheMap<C, V> | undefined, identify = (key: C): C => key) {
    this.map = map;
    this.identify = identify;
  }

  /** Keeps what is set while `prime` runs, and gives that. */
  admit(prime: () => void): V | undefined {
    const admitted: V[] = [];
    this.admitted = admitted;
    try {
      prime();
      return admitted[0];
    } finally {
      this.admitted = undefined;
    }
  }

  get(key: C): V | undefined {
    return this.map?.get(this.identify(key)) as V | undefined;
  }

  set(key: C, value: V): void {
    if (this.admitted === undefined) {
      if (this.begun.push(key) > MAX_LOADED) this.count();
      return;
    }
    const id = this.identify(key);
    if (this.count().get(id)) return;
    this.map ??= new Map();
    this.map.set(id, value);
    this.admitted.push(value);
  }

  /** A load has failed, or found no row. */
  gaveNothing(key: C): void {
    if (this.failed.push(key) > MAX_LOADED) this.count();
  }

  delete(key: C): void {
    const id = this.identify(key);
    this.count().delete(id);
    this.map?.delete(id);
  }

  clear(): void {
    this.count().clear();
    this.map?.clear();
  }

  private count(): Map<C, number> {
    const loaded = this.loaded ?? new Map<C, number>();
    for (const id of this.begun.splice(0).map((key) => this.identify(key))) {
      if (loaded.size >= MAX_LOADED) loaded.clear();
      loaded.set(id, (loaded.get(id) ?? 0) + 1);
    }
    for (const id of this.failed.splice(0).map((key) => this.identify(key)))
      if (loaded.get(id)) loaded.set(id, (loaded.get(id) as number) - 1);
    this.loaded = loaded;
    return loaded;
  }
}
