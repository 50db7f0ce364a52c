import { isPlainObject } from '../common/objects.js';

/*
 * `duplicate` hands on the very objects that the application gave its client, and clients write
 * into those. node-redis puts `reconnectStrategy: false` in any address at which it asks for a
 * cluster's slots. So the tier's connections get copies.
 */

/** Copies of the named options, as far as they are given. */
export function copyOptions(options: object | undefined, names: readonly string[]): object {
  const given = Object.entries(options ?? {}).filter(([name]) => names.includes(name));
  return Object.fromEntries(given.map(([name, value]) => [name, copyOption(value)]));
}

/** Instances, such as a TLS context, stay shared. */
export function copyData<T>(value: T): T {
  if (Array.isArray(value)) return value.map(copyData) as T;
  if (!isPlainObject(value)) return value;
  const entries = Object.entries(value).map(([name, each]) => [name, copyData(each)]);
  return Object.fromEntries(entries);
}

/** A map of addresses may be a function, which gives the application's objects. */
function copyOption(value: unknown): unknown {
  if (typeof value !== 'function') return copyData(value);
  return (...args: unknown[]) => copyData(value(...args));
}
