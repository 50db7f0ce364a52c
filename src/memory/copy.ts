import { inspect, types } from 'node:util';
import { isBytes, isData, membersOf, propertiesOf } from './properties.js';

/**
 * Whether nothing can make a value refuse a change: bytes, a RegExp, whose every use may move its
 * `lastIndex`, and a Map or a Set that would hand out either.
 */
export function cannotBeFrozen(value: unknown): value is object {
  if (typeof value !== 'object' || value === null) return false;
  if (!types.isMap(value) && !types.isSet(value)) return isBytes(value) || types.isRegExp(value);
  const reached = new Set<unknown>([value]);
  // A Set's iterator also visits what is added on the way.
  for (const each of reached) {
    if (isBytes(each) || types.isRegExp(each)) return true;
    for (const member of membersOf(each as object)) {
      if (typeof member === 'object') reached.add(member);
    }
  }
  return false;
}

/** A reader's own copy of what cannot be frozen. Anything else is given as it is. */
export function ownCopy<T>(value: T): T {
  return isBytes(value) ? (copyBytes(value) as T) : copier(cannotBeFrozen)(value);
}

/** A copy of a row's data as it is now, that can be changed. Class instances are shared. */
export function copyRow(row: object): object {
  return copier(isCopyable, { callsGetters: true })(row);
}

/** Whether a copy can do all that the original does. An instance may have private fields. */
export function isCopyable(value: object): boolean {
  return isData(value) || types.isProxy(value) || isBytes(value) || types.isRegExp(value);
}

/** Makes a function that copies the objects which `picks` picks, in depth and each only once. */
export function copier(
  picks: (value: object) => boolean,
  { callsGetters = false } = {},
): <T>(value: T) => T {
  const copies = new Map<object, object>();
  const unfilled: object[] = [];

  function copyOf(value: unknown): unknown {
    if (typeof value !== 'object' || value === null) return value;
    if (copies.has(value) || !picks(value)) return copies.get(value) ?? value;
    if (isBytes(value)) return copyBytes(value);
    copies.set(value, emptyLike(value));
    unfilled.push(value);
    return copies.get(value);
  }

  function fill(copy: object, original: object): void {
    if (types.isMap(copy)) {
      for (const [key, value] of original as typeof copy) copy.set(copyOf(key), copyOf(value));
    } else if (types.isSet(copy)) {
      for (const member of original as typeof copy) copy.add(copyOf(member));
    }
    const isProxy = types.isProxy(original);
    for (const { name, value, isAccessor, descriptor } of propertiesOf(original)) {
      // It is there to hide the proxy, and being new each time would make equal rows differ.
      if (isProxy && name === inspect.custom) continue;
      const { enumerable = false } = descriptor;
      if (isAccessor && !(enumerable && (callsGetters || isProxy))) {
        Reflect.defineProperty(copy, name, { ...descriptor, configurable: true });
        continue;
      }
      const child = copyOf(isAccessor ? Reflect.get(original, name) : value);
      const data = { value: child, enumerable, writable: true, configurable: true };
      Reflect.defineProperty(copy, name, data);
    }
  }

  return <T>(value: T): T => {
    const result = copyOf(value);
    for (let next = unfilled.pop(); next !== undefined; next = unfilled.pop()) {
      fill(copies.get(next) as object, next);
    }
    return result as T;
  };
}

function emptyLike(value: object): object {
  const prototype = Object.getPrototypeOf(value);
  let empty: object;
  // Only `instanceof` sees through a proxy, and only `types` into another realm.
  if (Array.isArray(value)) empty = new Array(value.length);
  else if (types.isDate(value) || value instanceof Date) empty = new Date(value.getTime());
  else if (types.isMap(value) || value instanceof Map) empty = new Map();
  else if (types.isSet(value) || value instanceof Set) empty = new Set();
  else if (types.isRegExp(value)) empty = new RegExp(value);
  else return Object.create(prototype);
  return Object.setPrototypeOf(empty, prototype);
}

function copyBytes(bytes: ArrayBufferView | ArrayBufferLike): object {
  // A Buffer's own `slice` shares its memory, and `Buffer.from` keeps a whole pool alive.
  if (types.isTypedArray(bytes)) return Uint8Array.prototype.slice.call(bytes);
  if (!ArrayBuffer.isView(bytes)) return bytes.slice(0);
  return new DataView(bytes.buffer.slice(bytes.byteOffset, bytes.byteOffset + bytes.byteLength));
}
