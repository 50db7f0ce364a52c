import { EventEmitter } from 'node:events';
import { isError } from '../common/errors.js';
import { ensure } from '../common/objects.js';
import { isThenable } from '../common/promises.js';
import { isCopyable } from './copy.js';
import { isData, membersOf, propertiesOf } from './properties.js';

/*
 * A class instance is one of three things. A value, such as a Decimal or a moment, can be shared. One
 * that is only data with methods can be copied. Any other may hold unsaved changes or a session.
 */

/** In a class's text: a private member, what compilers make of one, or a built-in's slots. */
const PRIVATE_STATE = /\.#[\w$]|PrivateField|__private[AGS]|\{\s*\[native code\]\s*\}\s*$/;
const keepsPrivateState = new WeakMap<object, boolean>();

/** Errors, promises and iterators are left to the checks that have better words for them. */
export function isInstance(value: object): boolean {
  if (isCopyable(value) && (isData(value) || !canSave(value))) return false;
  const isIterable = Symbol.iterator in value || Symbol.asyncIterator in value;
  return !isError(value) && !isThenable(value) && !(isIterable && hasMethod(value, 'next'));
}

/** Whether it stands for a number, a moment or the like. */
export function hasValueOf(instance: object): boolean {
  return overrides(instance, 'valueOf') && !canSave(instance);
}

export function isValue(instance: object): boolean {
  if (hasValueOf(instance)) return true;
  if (!overrides(instance, 'toString') || canSave(instance)) return false;
  // A getter of its own may be a lazy relation, which closes over a session.
  return isLeaf(instance) && !propertiesOf(instance).some(({ isAccessor }) => isAccessor);
}

/** Whether a copy of its properties works as it does. The instances that it refers to may not. */
function isOnlyData(instance: object): boolean {
  if (canSave(instance) || instance instanceof EventEmitter) return false;
  if (hasPrivateState(Object.getPrototypeOf(instance))) return false;
  return propertiesOf(instance).every(({ name, value, isAccessor, descriptor }) => {
    // A Decimal has its class as a property of its own. Other functions may be bound to the original.
    if (typeof value === 'function') return name === 'constructor';
    const isHidden = !descriptor.enumerable && typeof value === 'object' && value !== null;
    return !isAccessor && !(isHidden && isInstance(value));
  });
}

/** Whether `perRequest` copies it. It does not copy a moment, whose locale would come along. */
export function isCopied(instance: object): boolean {
  return isOnlyData(instance) && (!hasValueOf(instance) || isLeaf(instance));
}

export function isLeaf(instance: object): boolean {
  return instancesIn(instance).length === 0;
}

/** An instance in a result that freezing would not make safe to share, if there is one. */
export function unshareableIn(result: unknown): object | undefined {
  if (typeof result !== 'object' || result === null) return undefined;
  return instancesIn([result]).find(
    (each) => !isValue(each) && !(isOnlyData(each) && instancesIn(each).every(isValue)),
  );
}

/** Those that `root` refers to, directly or through plain data. */
function instancesIn(root: object): object[] {
  const instances: object[] = [];
  // A Set's iterator also visits what is added on the way.
  const reached = new Set([root]);
  for (const owner of reached) {
    const properties = propertiesOf(owner, { withPrimitives: false });
    for (const child of [...properties.map(({ value }) => value), ...membersOf(owner)]) {
      if (typeof child !== 'object' || child === null) continue;
      if (isData(child)) reached.add(child);
      else if (isInstance(child)) instances.push(child);
    }
  }
  return instances;
}

function hasPrivateState(prototype: object | null): boolean {
  if (prototype === null || Object.getPrototypeOf(prototype) === null) return false;
  return ensure(keepsPrivateState, prototype, () => {
    const functions = Object.values(Object.getOwnPropertyDescriptors(prototype))
      .flatMap(({ value, get }) => [value, get])
      .filter((each) => typeof each === 'function');
    const shows = (each: object) => PRIVATE_STATE.test(Function.prototype.toString.call(each));
    return functions.some(shows) || hasPrivateState(Object.getPrototypeOf(prototype));
  });
}

function canSave(instance: object): boolean {
  return hasMethod(instance, 'save');
}

function hasMethod(instance: object, name: string): boolean {
  return typeof Reflect.get(instance, name) === 'function';
}

/** By position in the chain, since under Jest `Object.prototype` exists twice. */
function overrides(instance: object, name: string): boolean {
  let at = Object.getPrototypeOf(instance);
  while (at !== null && !Object.hasOwn(at, name)) at = Object.getPrototypeOf(at);
  return at !== null && Object.getPrototypeOf(at) !== null;
}
