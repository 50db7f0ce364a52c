import { inspect, types } from 'node:util';
import { dataProperty } from '../common/objects.js';
import { isBytes, isData, membersOf, propertiesOf } from './properties.js';

interface CopierOptions {
  readonly callsGetters?: boolean;
  readonly copies?: Map<object, object> | undefined;
}

/** The web's classes whose methods change state that freezing does not reach, and how to copy each. */
const WEB_COPIERS = new Map<unknown, (value: never) => object>([
  ['URL', (url: URL) => new URL(url.href)],
  ['URLSearchParams', (params: URLSearchParams) => new URLSearchParams(params)],
  ['Headers', (headers: Headers) => new Headers(headers)],
  ['FormData', copyFormData],
]);

/** Whether nothing can make an object refuse a change. A RegExp's every use may move its `lastIndex`. */
export function staysMutable(value: object): boolean {
  return isBytes(value) || types.isRegExp(value) || webCopierOf(value) !== undefined;
}

/** Whether a value stays mutable, or is a Map or a Set that would hand out one that does. */
export function cannotBeFrozen(value: unknown): value is object {
  if (typeof value !== 'object' || value === null) return false;
  if (!types.isMap(value) && !types.isSet(value)) return staysMutable(value);
  const reached = new Set<unknown>([value]);
  // A Set's iterator also visits what is added on the way.
  for (const each of reached) {
    if (staysMutable(each as object)) return true;
    for (const member of membersOf(each as object)) {
      if (typeof member === 'object' && member !== null) reached.add(member);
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
  return isData(value) || types.isProxy(value) || staysMutable(value);
}

/**
 * Makes a function that copies the objects which `picks` picks, in depth and each only once. `copies`
 * may say what is to stand for some.
 */
export function copier(
  picks: (value: object) => boolean,
  { callsGetters = false, copies = new Map() }: CopierOptions = {},
): <T>(value: T) => T {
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
    // Some runtimes keep such a class's state under symbols, and the copy has its own.
    const internals = webCopierOf(original) && Reflect.ownKeys(copy);
    for (const { name, value, isAccessor, descriptor } of propertiesOf(original)) {
      if (internals?.includes(name)) continue;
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
  else empty = webCopierOf(value)?.(value as never) ?? Object.create(prototype);
  return Object.setPrototypeOf(empty, prototype);
}

/** By the tag first, since Node loads all of `fetch` when `Headers` is first named. */
function webCopierOf(value: object): ((value: never) => object) | undefined {
  if (types.isProxy(value)) return undefined;
  for (let at = Object.getPrototypeOf(value); at !== null; at = Object.getPrototypeOf(at)) {
    const tag = dataProperty(at, Symbol.toStringTag);
    const copy = WEB_COPIERS.get(tag);
    // A library's class of that name is an instance like any other.
    if (copy && Reflect.get(globalThis, tag as string)?.prototype === at) return copy;
  }
  return undefined;
}

function copyFormData(form: FormData): FormData {
  const copy = new FormData();
  for (const [name, value] of form) copy.append(name, value);
  return copy;
}

function copyBytes(bytes: ArrayBufferView | ArrayBufferLike): object {
  // A Buffer's own `slice` shares its memory, and `Buffer.from` keeps a whole pool alive.
  if (types.isTypedArray(bytes)) return Uint8Array.prototype.slice.call(bytes);
  if (!ArrayBuffer.isView(bytes)) return bytes.slice(0);
  return new DataView(bytes.buffer.slice(bytes.byteOffset, bytes.byteOffset + bytes.byteLength));
}
