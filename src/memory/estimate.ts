import { types } from 'node:util';
import { isBytes, isData, membersOf, purposeOf } from './properties.js';

// Roughly V8's, without pointer compression.
const SLOT = 8;
export const OBJECT_BYTES = 24;
const BOX = 16;
const MEMBER = 16;
export const DATE_BYTES = 96;
const TYPED_ARRAY = 200;
/** With the table that its owner then needs for its properties. */
const GETTER = 600;
const BEYOND_LATIN_1 = /[^\0-\xff]/;

/** An instance that another refers to may be a locale or an ORM's metadata, so only its first row pays. */
const counted = new WeakSet<object>();

/** A property's place in its owner, with its value if that is no object. */
export function propertyBytesOf(value: unknown): number {
  return SLOT + primitiveBytes(value);
}

/** About how many bytes a value keeps alive. It calls no getter, and counts a shared object once. */
export function estimate(value: unknown): number {
  if (typeof value !== 'object' || value === null) return primitiveBytes(value);
  const seen = new Set<object>();
  const own = [value];
  const inInstances: object[] = [];
  let bytes = 0;
  // An array's iterator also visits what is added on the way.
  for (const next of own) {
    if (!seen.has(next)) bytes += ownBytes(next, isData(next) ? own : inInstances);
    seen.add(next);
  }
  for (const next of inInstances) {
    if (seen.has(next) || counted.has(next)) continue;
    (isData(next) || isBytes(next) ? seen : counted).add(next);
    bytes += ownBytes(next, inInstances);
  }
  return bytes;
}

/** Without the objects that it holds, which it adds to `children`. */
function ownBytes(owner: object, children: object[]): number {
  let bytes = OBJECT_BYTES;
  if (Array.isArray(owner)) {
    // By number, which spares each index its text.
    for (let at = 0; at < owner.length; at++) bytes += propertyBytes(owner, at, children);
    return bytes;
  }
  if (Object.getPrototypeOf(owner) !== Object.prototype) {
    if (types.isDate(owner)) return DATE_BYTES;
    if (isBytes(owner)) return TYPED_ARRAY + owner.byteLength;
    for (const member of membersOf(owner)) bytes += MEMBER + childBytes(member, children);
  }
  for (const name of Object.keys(owner)) bytes += propertyBytes(owner, name, children);
  return bytes;
}

function propertyBytes(owner: object, name: PropertyKey, children: object[]): number {
  const descriptor = Object.getOwnPropertyDescriptor(owner, name);
  if (descriptor?.get === undefined) return SLOT + childBytes(descriptor?.value, children);
  const purpose = purposeOf(descriptor);
  return GETTER + (typeof purpose === 'object' ? childBytes(purpose.held, children) : 0);
}

function childBytes(child: unknown, children: object[]): number {
  if (typeof child === 'object' && child !== null) children.push(child);
  return primitiveBytes(child);
}

function primitiveBytes(item: unknown): number {
  if (typeof item === 'string') return BOX + item.length * (BEYOND_LATIN_1.test(item) ? 2 : 1);
  const isBoxed = typeof item === 'bigint' || (typeof item === 'number' && (item | 0) !== item);
  return isBoxed ? BOX : 0;
}
