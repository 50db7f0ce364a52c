import { inspect, types } from 'node:util';
import { attempt } from '../common/errors.js';
import { ensure, isPlainObject } from '../common/objects.js';
import { bytesOf, ownTextOf } from '../keys/id.js';
import { isCopied, isInstance } from './instances.js';
import { isData, membersOf, propertiesOf } from './properties.js';

/*
 * One walk compares rows. Its callers differ in what they count as a value's content, which each
 * says by a `ContentReader`.
 */

/** An object's content, by name. A part that one side lacks is `undefined` there. */
export class Parts extends Map<unknown, unknown> {}

/** Gives a value's `Parts`, or else something that is compared by identity. */
export type ContentReader = (value: unknown, depth: number) => unknown;

const CONTENT = Symbol('content');
const PROTOTYPE = Symbol('prototype');
const UNDEFINED = Symbol('undefined');
const FUNCTION = Symbol('function');
const tokens = new WeakMap<object, symbol>();

/** It survives cycles and any depth. `seen` has the pairs that need no second look. */
export function alike(
  left: unknown,
  right: unknown,
  read: ContentReader,
  seen = new Map<unknown, Set<unknown>>(),
): boolean {
  const pairs: [unknown, unknown, number][] = [[left, right, 0]];
  // An array's iterator also visits what is added on the way.
  for (const [x, y, depth] of pairs) {
    if (Object.is(x, y) || seen.get(x)?.has(y)) continue;
    const [a, b] = [read(x, depth), read(y, depth)];
    if (!(a instanceof Parts && b instanceof Parts)) {
      if (Object.is(a, b)) continue;
      return false;
    }
    ensure(seen, x, () => new Set()).add(y);
    for (const [name, part] of a) pairs.push([part, b.get(name), depth + 1]);
    for (const [name, part] of b) if (!a.has(name)) pairs.push([undefined, part, depth + 1]);
  }
  return true;
}

/** The names of the parts in which two objects differ. It looks only as far as it is asked to. */
export function* differingNames(
  left: object,
  right: object,
  read: ContentReader,
): Generator<unknown> {
  const [a, b] = [left, right].map((row) => read(row, 0) as Parts) as [Parts, Parts];
  for (const name of new Set([...a.keys(), ...b.keys()])) {
    // A part that leads back to its row does not differ for that.
    const seen = new Map([[left, new Set([right])]]);
    if (!alike(a.get(name), b.get(name), read, seen)) yield name;
  }
}

/** The parts that `Object.keys` and iteration show. It calls no getter. */
export function visibleParts(value: object, { ordered = true } = {}): Parts {
  const parts = builtInParts(value, ordered);
  if (bytesOf(value) !== undefined) return parts;
  for (const { name, value: part, descriptor } of propertiesOf(value)) {
    if (descriptor.enumerable && typeof name === 'string') parts.set(name, part);
  }
  // A URL or a Temporal value has only private fields.
  const text = parts.size === 0 && !isPlainObject(value) && attempt(() => ownTextOf(value));
  return text ? parts.set(CONTENT, text) : parts;
}

/** What a built-in object has besides its properties. */
function builtInParts(value: object, ordered: boolean): Parts {
  const parts = new Parts();
  if (Array.isArray(value)) return parts.set(CONTENT, value.length);
  if (types.isDate(value)) return parts.set(CONTENT, value.getTime());
  if (types.isMap(value) || types.isSet(value)) {
    return parts.set(CONTENT, ordered ? membersOf(value) : sorted(value));
  }
  const bytes = bytesOf(value);
  return bytes === undefined ? parts : parts.set(CONTENT, bytes.toString('latin1'));
}

function sorted(items: Iterable<unknown>): unknown[] {
  return [...items]
    .map((item) => ({ item, text: inspect(item, { sorted: true, depth: 8 }) }))
    .sort((a, b) => Number(a.text > b.text) - Number(a.text < b.text))
    .map(({ item }) => item);
}

/**
 * Whether two rows are certain to be alike. Whatever may hide state (a class instance, a getter,
 * a proxy) proves nothing, and neither does a doubt: the price of `false` is only a new instance.
 */
export function provablyEqual(left: object, right: object): boolean {
  return alike(left, right, (value) => asProof(value, isData));
}

/** As `provablyEqual`, for rows that were copied together with the instances that are only data. */
export function equalCopies(left: object, right: object): boolean {
  return alike(left, right, (value) =>
    asProof(value, (part) => isData(part) || (isInstance(part) && isCopied(part))),
  );
}

function asProof(value: unknown, showsAll: (value: object) => boolean): unknown {
  if (typeof value !== 'object' || value === null || types.isProxy(value)) return value;
  const isBinary = bytesOf(value) !== undefined;
  if (!isBinary && !showsAll(value)) return value;
  const parts = builtInParts(value, true).set(PROTOTYPE, tokenOf(value));
  for (const { name, value: part, isAccessor } of isBinary ? [] : propertiesOf(value)) {
    if (isAccessor) return value;
    parts.set(name, part === undefined ? UNDEFINED : part);
  }
  return parts;
}

/** Stands for a value's prototype, which as an object would be compared by its content. */
function tokenOf(value: object): symbol | undefined {
  const prototype: object | null = Object.getPrototypeOf(value);
  return prototype === null ? undefined : ensure(tokens, prototype, () => Symbol());
}

/**
 * The first property in which two rows are certain to differ. Only data counts: an ORM's instance
 * is compared by its own properties, and a function or a getter shows nothing.
 */
export function differingProperty(left: object, right: object): string | undefined {
  if (left === right) return undefined;
  for (const name of differingNames(left, right, asData)) if (name !== CONTENT) return String(name);
  return undefined;
}

function asData(value: unknown): unknown {
  if (typeof value === 'function') return FUNCTION;
  return typeof value === 'object' && value !== null ? visibleParts(value) : value;
}

/** The names of the properties that one row has and the other lacks. */
export function unmatchedProperties(left: object, right: object): string[] {
  const names = new Set([...Object.keys(left), ...Object.keys(right)]);
  return [...names].filter((name) => !(name in left && name in right));
}
