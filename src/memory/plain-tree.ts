import { types } from 'node:util';
import { isObject, mayBeView, ownText } from '../common/objects.js';
import { DATE_BYTES, OBJECT_BYTES, propertyBytesOf } from './estimate.js';
import { guardsFor } from './guards.js';

/*
 * Most rows are trees of plain objects, arrays and dates. These are short ways for such, which make no
 * descriptor. They give up at anything else, and leave that to the general walks.
 */

/** A cycle ends here. */
const MAX_DEPTH = 8;
const DATE_GUARDS = guardsFor(new Date());

const { __lookupGetter__: getterOf } = Object.prototype as {
  __lookupGetter__(name: string): unknown;
};

/** Freezes a plain tree, and gives its size. Undefined if it is none, though some branches may be frozen. */
export function freezeTree(owner: object, depth = 0): number | undefined {
  if (isPlainDate(owner)) return freezeDate(owner);
  const names = depth < MAX_DEPTH ? dataNames(owner) : undefined;
  // A branch that is frozen may have been met before.
  if (names === undefined || (depth > 0 && !Object.isExtensible(owner))) return undefined;
  let bytes = OBJECT_BYTES;
  for (const name of names) {
    const value: unknown = owner[name as keyof object];
    const below = isObject(value) ? freezeTree(value, depth + 1) : 0;
    if (below === undefined) return undefined;
    bytes += propertyBytesOf(value) + below;
    detachText(owner, name, value);
  }
  Object.freeze(owner);
  return bytes;
}

/** An excerpt must not keep its whole text, which no estimate could see. */
export function detachText(owner: object, name: PropertyKey, value: unknown): void {
  if (mayBeView(value)) Reflect.set(owner, name, ownText(value));
}

/** A copy of a plain tree that can be changed. Undefined if it is none. */
export function copyTree(owner: object, depth = 0): object | undefined {
  if (isPlainDate(owner)) return new Date(owner.getTime());
  const names = depth < MAX_DEPTH ? dataNames(owner) : undefined;
  if (names === undefined) return undefined;
  const copy = (Array.isArray(owner) ? owner.slice() : { ...owner }) as Record<string, unknown>;
  for (const name of names) {
    const value = copy[name];
    // It is hidden, or is an array's but no item.
    if (value === undefined && !Object.hasOwn(copy, name)) return undefined;
    if (typeof value !== 'object' || value === null) continue;
    copy[name] = copyTree(value, depth + 1);
    if (copy[name] === undefined) return undefined;
  }
  return copy;
}

/** Whether two values are plain trees with the same content, in the same order. */
export function isSameTree(a: unknown, b: unknown, depth = 0): boolean {
  if (Object.is(a, b)) return true;
  if (typeof a !== 'object' || typeof b !== 'object' || a === null || b === null) return false;
  if (depth === MAX_DEPTH || Object.getPrototypeOf(a) !== Object.getPrototypeOf(b)) return false;
  if (isPlainDate(a)) return isPlainDate(b) && a.getTime() === b.getTime();
  const [names, others] = [dataNames(a), dataNames(b)];
  if (names === undefined || names.length !== others?.length) return false;
  return names.every(
    (name, at) =>
      name === others[at] &&
      isSameTree(a[name as keyof object], b[name as keyof object], depth + 1),
  );
}

/** All the properties of a plain object or an array. Undefined if one is a getter or a symbol. */
function dataNames(owner: object): string[] | undefined {
  const prototype = Object.getPrototypeOf(owner);
  const isPlain = prototype === Object.prototype || prototype === Array.prototype;
  if (!isPlain || types.isProxy(owner) || Object.getOwnPropertySymbols(owner).length > 0)
    return undefined;
  const names = Object.getOwnPropertyNames(owner);
  for (const name of names) if (getterOf.call(owner, name) !== undefined) return undefined;
  return names;
}

function isPlainDate(value: object): value is Date {
  if (Object.getPrototypeOf(value) !== Date.prototype || !types.isDate(value)) return false;
  for (const _ in value) return false;
  return true;
}

function freezeDate(date: Date): number | undefined {
  if (!Object.isExtensible(date)) return undefined;
  for (const [name, guard] of DATE_GUARDS) Object.defineProperty(date, name, guard);
  Object.freeze(date);
  return DATE_BYTES;
}
