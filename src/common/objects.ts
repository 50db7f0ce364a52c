/** Whatever can have properties of its own. */
export function isObject(value: unknown): value is object {
  return typeof value === 'object' ? value !== null : typeof value === 'function';
}

/** An object literal or a null-prototype object, of any realm. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: object | null = Object.getPrototypeOf(value);
  return (
    prototype === Object.prototype ||
    prototype === null ||
    Object.getPrototypeOf(prototype) === null
  );
}

/** An own property's value. It calls no getter. */
export function dataProperty(owner: object, name: PropertyKey): unknown {
  return Object.getOwnPropertyDescriptor(owner, name)?.value;
}

/** Compiles a dotted path. A null on the way gives null, and an absent property undefined. */
export function pathReader(path: string): (from: unknown) => unknown {
  return path
    .split('.')
    .map(propertyReader)
    .reduce((outer, inner) => (from) => inner(outer(from)));
}

function propertyReader(name: string): (from: unknown) => unknown {
  return (from) =>
    from === null || from === undefined ? from : (from as Record<string, unknown>)[name];
}

/** The value under `key`, which `create` makes on first use. */
export function ensure<K, V>(
  map: { get(key: K): V | undefined; set(key: K, value: V): unknown },
  key: K,
  create: () => NoInfer<V>,
): V {
  let value = map.get(key);
  if (value === undefined) {
    value = create();
    map.set(key, value);
  }
  return value;
}

/** Sets of values by key, which keeps no empty set. */
export class SetMap<K, V> {
  private readonly sets = new Map<K, Set<V>>();

  get size(): number {
    return this.sets.size;
  }

  get(key: K): ReadonlySet<V> | undefined {
    return this.sets.get(key);
  }

  keys(): Iterable<K> {
    return this.sets.keys();
  }

  add(key: K, value: V): void {
    ensure(this.sets, key, () => new Set()).add(value);
  }

  delete(key: K, value: V): void {
    const set = this.sets.get(key);
    if (set?.delete(value) && set.size === 0) this.sets.delete(key);
  }
}
