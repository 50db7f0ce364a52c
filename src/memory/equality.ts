import { types } from 'node:util';
import { attempt } from '../common/errors.js';
import { dataProperty, isPlainObject, SetMap } from '../common/objects.js';
import { ownTextOf } from '../keys/id.js';

/**
 * Whether two rows are certain to be alike. Whatever may hide state (a class instance, a getter,
 * a proxy) proves nothing, and neither does a doubt: the price of `false` is only a new instance.
 */
export function provablyEqual(left: object, right: object): boolean {
  const pairs: [unknown, unknown][] = [[left, right]];
  const seen = new SetMap<object, object>();
  for (const [a, b] of pairs) {
    if (Object.is(a, b)) continue;
    if (typeof a !== 'object' || typeof b !== 'object' || a === null || b === null) return false;
    if (Object.getPrototypeOf(a) !== Object.getPrototypeOf(b)) return false;
    if (seen.get(a)?.has(b)) continue;
    seen.add(a, b);
    const alike =
      isContainer(a) && isContainer(b) ? pairProperties(a, b, pairs) : sameContent(a, b);
    if (!alike) return false;
  }
  return true;
}

function isContainer(value: object): boolean {
  if (types.isProxy(value)) return false;
  return isPlainObject(value) || (Array.isArray(value) && value.constructor.name === 'Array');
}

function sameContent(a: object, b: object): boolean {
  if (types.isDate(a) && types.isDate(b)) {
    return a.constructor.name === 'Date' && Object.is(a.getTime(), b.getTime());
  }
  return types.isUint8Array(a) && types.isUint8Array(b) && Buffer.compare(a, b) === 0;
}

/** Queues the pairs of differing property values. False if the properties themselves differ. */
function pairProperties(a: object, b: object, pairs: [unknown, unknown][]): boolean {
  const names = Reflect.ownKeys(a);
  if (names.length !== Reflect.ownKeys(b).length) return false;
  for (const name of names) {
    const ofA = Object.getOwnPropertyDescriptor(a, name);
    const ofB = Object.getOwnPropertyDescriptor(b, name);
    if (ofA === undefined || ofB === undefined || !('value' in ofA && 'value' in ofB)) return false;
    if (!Object.is(ofA.value, ofB.value)) pairs.push([ofA.value, ofB.value]);
  }
  return true;
}

/**
 * The first property in which two rows are certain to differ. Only data counts: an ORM's instance
 * is compared by its own properties, and a function or a getter shows nothing.
 */
export function differingProperty(left: object, right: object): string | undefined {
  if (left === right) return undefined;
  const seen = new SetMap<object, object>();
  seen.add(left, right);
  return namesIn(left, right).find((name) =>
    differs(dataProperty(left, name), dataProperty(right, name), seen),
  );
}

/** The names of the properties that one row has and the other lacks. */
export function unmatchedProperties(left: object, right: object): string[] {
  return namesIn(left, right).filter((name) => !(name in left && name in right));
}

function namesIn(a: object, b: object): string[] {
  return [...new Set([...Object.keys(a), ...Object.keys(b)])];
}

function differs(left: unknown, right: unknown, seen: SetMap<object, object>): boolean {
  const pairs: [unknown, unknown][] = [[left, right]];
  for (const [a, b] of pairs) {
    if (Object.is(a, b) || (typeof a === 'function' && typeof b === 'function')) continue;
    if (typeof a !== 'object' || typeof b !== 'object' || a === null || b === null) return true;
    if (seen.get(a)?.has(b)) continue;
    seen.add(a, b);
    if (types.isDate(a) && types.isDate(b)) pairs.push([a.getTime(), b.getTime()]);
    else if (types.isUint8Array(a) && types.isUint8Array(b)) pairs.push([Buffer.compare(a, b), 0]);
    else if ((types.isMap(a) && types.isMap(b)) || (types.isSet(a) && types.isSet(b))) {
      pairs.push([[...a], [...b]]);
    } else {
      const names = namesIn(a, b);
      for (const name of names) pairs.push([dataProperty(a, name), dataProperty(b, name)]);
      // A URL or a Temporal value has only private fields.
      if (names.length === 0) pairs.push([a, b].map(textOf) as [unknown, unknown]);
    }
  }
  return false;
}

function textOf(value: object): string | undefined {
  return attempt(() => ownTextOf(value));
}
