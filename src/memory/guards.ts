import { types } from 'node:util';
import { ensure } from '../common/objects.js';
import { isData, withPurpose } from './properties.js';

/*
 * `Object.freeze` stops neither a Date's `setTime` nor a class's setter. A guard is a hidden
 * property of the object itself, in front of such a member. Another prototype would be cheaper,
 * but `deepStrictEqual` would then tell a cached Date from an equal one. V8 keeps accessors with
 * an object's shape, so guards add nothing to its size.
 */

type Guard = readonly [name: string | symbol, descriptor: PropertyDescriptor];

const DATE_SETTERS = Object.getOwnPropertyNames(Date.prototype).filter((name) => /^set/.test(name));
const MAP_SETTERS = ['set', 'delete', 'clear', 'getOrInsert', 'getOrInsertComputed'];
const SET_SETTERS = ['add', 'delete', 'clear'];

const byPrototype = new WeakMap<object, readonly Guard[]>();

/** The guards that an object needs, whether or not it has them. */
export function guardsFor(value: object): readonly Guard[] {
  const prototype: object | null = Object.getPrototypeOf(value);
  if (prototype === null) return [];
  return ensure(byPrototype, prototype, () => [
    ...methodGuards(value),
    ...(isData(value) ? [] : accessorGuards(prototype)),
  ]);
}

function methodGuards(value: object): Guard[] {
  if (types.isDate(value)) return refusing('Date', DATE_SETTERS);
  if (types.isSet(value)) return refusing('Set', SET_SETTERS);
  const inRuntime = MAP_SETTERS.filter((name) => name in Map.prototype);
  return types.isMap(value) ? refusing('Map', inRuntime) : [];
}

function refusing(kind: string, names: readonly string[]): Guard[] {
  return names.map((name) => {
    const refuse = (): never => {
      throw new TypeError(
        `Cannot call ${name}() on a read only ${kind}, which all readers of a cached row share. ` +
          `Change a copy: new ${kind}(value).`,
      );
    };
    return [name, { get: withPurpose('guard', () => refuse) }];
  });
}

/** Each accessor of a class, without its setter, which might write to a private field. */
function accessorGuards(prototype: object): Guard[] {
  const guards: Guard[] = [];
  const seen = new Set<string | symbol>();
  for (let at = prototype; Object.getPrototypeOf(at) !== null; at = Object.getPrototypeOf(at)) {
    for (const name of Reflect.ownKeys(at)) {
      const descriptor = Object.getOwnPropertyDescriptor(at, name) ?? {};
      // A guard under a symbol would show in the comparisons of some test runners.
      if (!seen.has(name) && typeof name === 'string' && 'get' in descriptor) {
        guards.push([name, { get: withPurpose('guard', forFrozen(descriptor.get)) }]);
      }
      seen.add(name);
    }
  }
  return guards;
}

/** A getter may keep what it works out on the instance, as luxon's do. It then gets a copy to write to. */
function forFrozen(get: (() => unknown) | undefined): () => unknown {
  return function (this: object) {
    try {
      return get?.call(this);
    } catch (error) {
      try {
        return get?.call(Object.setPrototypeOf({ ...this }, Object.getPrototypeOf(this)));
      } catch {
        throw error;
      }
    }
  };
}
