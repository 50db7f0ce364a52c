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

/** V8 makes a part of a text a view of it from this length on, and the view keeps all of that alive. */
export function mayBeView(value: unknown): value is string {
  return typeof value === 'string' && value.length > 12;
}

/** The same value, which is no view. */
export function ownText<T>(value: T): T {
  return mayBeView(value) ? ([value[0], value.slice(1)].join('') as T) : value;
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

/** Sets of values by key. Most keys have one value, which needs no set, so a value may not be a Set. */
export class SetMap<K, V extends NonNullable<unknown>> {
  private readonly held = new Map<K, V | Set<V>>();

  get size(): number {
    return this.held.size;
  }

  has(key: K): boolean {
    return this.held.has(key);
  }

  get(key: K): ReadonlySet<V> | undefined {
    const held = this.held.get(key);
    return held === undefined || held instanceof Set ? held : new Set([held]);
  }

  keys(): Iterable<K> {
    return this.held.keys();
  }

  add(key: K, value: V): void {
    const held = this.held.get(key);
    if (held instanceof Set) held.add(value);
    else this.held.set(key, held === undefined ? value : new Set([held, value]));
  }

  delete(key: K, value: V): void {
    const held = this.held.get(key);
    const isLast = held instanceof Set ? held.delete(value) && held.size === 0 : held === value;
    if (isLast) this.held.delete(key);
  }
}
