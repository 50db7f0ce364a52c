import { types } from 'node:util';
import { isPlainObject } from '../common/objects.js';

/** What freezing has made a getter for. `guard` stands in front of a prototype's member. */
export type Purpose = { readonly held: unknown } | 'guard' | 'wrapper';

const PURPOSE = Symbol('purpose');
type Getter = (() => unknown) & { [PURPOSE]?: Purpose };

const BUILT_IN = new Set<unknown>(['Date', 'Map', 'Set']);

/** An own property as a reader finds it. */
export interface Property {
  readonly name: string | symbol;
  /** Undefined for an accessor. For what readers get copies of, it is the original. */
  readonly value: unknown;
  /** Whether it is a getter or a setter of the user's. */
  readonly isAccessor: boolean;
  readonly descriptor: PropertyDescriptor;
}

export function withPurpose(purpose: Purpose, get: Getter): Getter {
  get[PURPOSE] = purpose;
  return get;
}

export function purposeOf({ get }: PropertyDescriptor): Purpose | undefined {
  return (get as Getter | undefined)?.[PURPOSE];
}

/** All own properties, hidden ones too, as they were before any freezing. It calls no getter. */
export function propertiesOf(owner: object, { withPrimitives = true } = {}): Property[] {
  const properties: Property[] = [];
  const isProxy = types.isProxy(owner);
  for (const name of namesOf(owner)) {
    const descriptor = Object.getOwnPropertyDescriptor(owner, name) ?? {};
    if (descriptor.get === undefined && descriptor.set === undefined) {
      // A proxy may describe a property without its value, as Prisma's do.
      const value: unknown = isProxy ? Reflect.get(owner, name) : descriptor.value;
      if (withPrimitives || (typeof value === 'object' && value !== null)) {
        properties.push({ name, value, isAccessor: false, descriptor });
      }
      continue;
    }
    const purpose = purposeOf(descriptor);
    if (purpose === 'guard') continue;
    const isHeld = typeof purpose === 'object';
    const value = isHeld ? purpose.held : undefined;
    properties.push({ name, value, isAccessor: !isHeld, descriptor });
  }
  return properties;
}

/** As `Reflect.ownKeys`, in a third of the time. */
function namesOf(owner: object): (string | symbol)[] {
  const names: (string | symbol)[] = Object.getOwnPropertyNames(owner);
  const symbols = Object.getOwnPropertySymbols(owner);
  return symbols.length === 0 ? names : names.concat(symbols);
}

/** A Map's keys and values, or a Set's members. */
export function membersOf(owner: object): unknown[] {
  if (types.isMap(owner)) return [...owner].flat();
  return types.isSet(owner) ? [...owner] : [];
}

/** A plain object, an array, or a Date, Map or Set that is of no subclass. */
export function isData(value: unknown): value is object {
  if (typeof value !== 'object' || value === null) return false;
  if (isPlainObject(value) || Array.isArray(value)) return true;
  const isBuiltIn =
    types.isDate(value) || types.isMap(value) || types.isSet(value) || types.isProxy(value);
  // By name, since under Jest the built-in classes exist twice.
  return isBuiltIn && BUILT_IN.has(value.constructor?.name);
}

export function isBytes(value: unknown): value is ArrayBufferView | ArrayBufferLike {
  return ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value);
}
