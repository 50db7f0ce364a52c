import { types } from 'node:util';
import { dataProperty, isPlainObject } from '../common/objects.js';

const { hasOwnProperty: isOwn, __lookupGetter__: getterOf } = Object.prototype as {
  hasOwnProperty(name: string): boolean;
  __lookupGetter__(name: string): unknown;
};

/**
 * Freezes the plain objects and arrays of a row, and gives whether the row itself could be. It
 * calls no getter, and survives cycles.
 */
export function deepFreeze(row: object): boolean {
  // Freezing a proxy that adds properties throws, and leaves it broken for good.
  const isFreezable = !types.isProxy(row);
  const reached = freeze(row, isFreezable, undefined);
  // A Set's iterator also visits what is added on the way.
  if (reached !== undefined)
    for (const child of reached) freeze(child, !types.isProxy(child), reached);
  return isFreezable;
}

/** Gives `reached` with the owner's children. It is made for the first, which most rows never have. */
function freeze(
  owner: object,
  isFreezable: boolean,
  reached: Set<object> | undefined,
): Set<object> | undefined {
  if (isFreezable) Object.freeze(owner);
  // `Object.keys` and descriptors would make more garbage than all else that a miss does for a row.
  for (const name in owner) {
    if (!isOwn.call(owner, name) || getterOf.call(owner, name) !== undefined) continue;
    const child = isFreezable ? owner[name as keyof object] : dataProperty(owner, name);
    if (typeof child !== 'object' || !(Array.isArray(child) || isPlainObject(child))) continue;
    reached ??= new Set();
    reached.add(child);
  }
  return reached;
}
