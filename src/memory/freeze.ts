import { types } from 'node:util';
import { dataProperty, isPlainObject } from '../common/objects.js';

const { hasOwnProperty: isOwn, __lookupGetter__: getterOf } = Object.prototype as {
  hasOwnProperty(name: string): boolean;
  __lookupGetter__(name: string): unknown;
};
const { isProxy } = types;

const NONE: readonly string[] = [];

/**
 * Freezes the plain objects and arrays of a row, and gives whether the row itself could be. It
 * survives cycles, and calls no getter but those of `keyFields`, which gave the row's ids already.
 */
export function deepFreeze(row: object, keyFields = NONE): boolean {
  // Freezing a proxy that adds properties throws, and leaves it broken for good.
  const isFreezable = !isProxy(row);
  const reached = freeze(row, isFreezable, keyFields, undefined);
  if (reached !== undefined) freezeAll(reached);
  return isFreezable;
}

function freezeAll(reached: Set<object>): void {
  // A Set's iterator also visits what is added on the way.
  for (const child of reached) freeze(child, !isProxy(child), NONE, reached);
}

/** Gives `reached` with the owner's children. It is made for the first, which most rows never have. */
function freeze(
  owner: object,
  isFreezable: boolean,
  keyFields: readonly string[],
  reached: Set<object> | undefined,
): Set<object> | undefined {
  if (isFreezable) Object.freeze(owner);
  // `Object.keys` and descriptors would make more garbage than all else that a miss does for a row.
  for (const name in owner) {
    if (!isOwn.call(owner, name) || !mayRead(owner, name, keyFields)) continue;
    const child = isFreezable ? owner[name as keyof object] : dataProperty(owner, name);
    if (typeof child !== 'object' || !(Array.isArray(child) || isPlainObject(child))) continue;
    reached ??= new Set();
    reached.add(child);
  }
  return reached;
}

/** To ask for a getter is the dearest step of freezing, so it comes last. */
function mayRead(owner: object, name: string, keyFields: readonly string[]): boolean {
  for (let at = 0; at < keyFields.length; at++) if (keyFields[at] === name) return true;
  return getterOf.call(owner, name) === undefined;
}
