import { types } from 'node:util';
import { isBytes, isData, membersOf, purposeOf } from './properties.js';

// Roughly V8's, without pointer compression.
const SLOT = 8;
const HEADER = 24;
const BOX = 16;
const MEMBER = 16;
const DATE = 96;
const TYPED_ARRAY = 200;
/** With the table that its owner then needs for its properties. */
const GETTER = 600;
const BEYOND_LATIN_1 = /[^\0-\xff]/;

/** An instance that another refers to may be a locale or an ORM's metadata, so only its first row pays. */
const counted = new WeakSet<object>();

const { hasOwnProperty: isOwn, __lookupGetter__: getterOf } = Object.prototype as {
  hasOwnProperty(name: string): boolean;
  __lookupGetter__(name: string): unknown;
};

/**
 * The estimate for a plain row that has only primitives, and else undefined. Most rows are such,
 * and this one look at them serves freezing too.
 */
export function flatBytes(row: object): number | undefined {
  if (types.isProxy(row)) return undefined;
  let bytes = HEADER;
  let count = 0;
  // Descriptors would make more garbage than all else that a miss does for a row.
  for (const name in row) {
    if (!isOwn.call(row, name) || getterOf.call(row, name) !== undefined) return undefined;
    const value: unknown = row[name as keyof object];
    if (typeof value === 'object' && value !== null) return undefined;
    bytes += SLOT + primitiveBytes(value);
    count++;
  }
  const hasHidden = Object.getOwnPropertyNames(row).length > count;
  return hasHidden || Object.getOwnPropertySymbols(row).length > 0 ? undefined : bytes;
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
  let bytes = HEADER;
  if (Array.isArray(owner)) {
    // By number, which spares each index its text.
    for (let at = 0; at < owner.length; at++) bytes += propertyBytes(owner, at, children);
    return bytes;
  }
  if (Object.getPrototypeOf(owner) !== Object.prototype) {
    if (types.isDate(owner)) return DATE;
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
