import { isError, toError } from '../../common/errors.js';
import { isPlainObject } from '../../common/objects.js';
import { ignore, isThenable } from '../../common/promises.js';
import { isAbsent } from '../key-values.js';

/** The values in a result, through its lists and promises, with nulls and failures left out. */
export async function valuesIn(result: unknown, onFailure = ignore): Promise<unknown[]> {
  const value = await Promise.resolve(result).catch(toError);
  if (isError(value)) onFailure();
  if (isAbsent(value) || isError(value)) return [];
  if (!(Array.isArray(value) || value instanceof Set)) return [value];
  const items = Array.isArray(value) ? value : [...value];
  return (await Promise.all(items.map((_, at) => valuesIn(memberOf(items, at), onFailure)))).flat();
}

/** GraphQL sees a result only after the invalidation, too late for a promise that fails meanwhile. */
export function holdRejections(result: unknown, seen = new Set<unknown>()): void {
  const pending = [result];
  for (const value of pending) {
    if (seen.has(value)) continue;
    if (value instanceof Promise) {
      seen.add(value);
      value.then((inner) => holdRejections(inner, seen)).catch(ignore);
    } else if (Array.isArray(value) || isPlainObject(value)) {
      seen.add(value);
      // Descriptors, so that no getter runs.
      for (const member of Object.values(Object.getOwnPropertyDescriptors(value))) {
        pending.push(member.value);
      }
    }
  }
}

/**
 * A query builder runs its statement each time that it is awaited, and GraphQL will await it after
 * us. So a promise of its one outcome takes its place in the result.
 */
export function memberOf(holder: object, name: string | number): unknown {
  const member: unknown = Reflect.get(holder, name);
  if (!isThenable(member) || member instanceof Promise) return member;
  const once = Promise.resolve(member);
  if (Array.isArray(holder) || isPlainObject(holder)) Reflect.set(holder, name, once);
  return once;
}

/** As `memberOf`, where GraphQL takes any iterable. An iterator gives way to an array of its items. */
export async function listIn(holder: object, name: string): Promise<unknown> {
  const list = await Promise.resolve(memberOf(holder, name)).catch(toError);
  if (!isLazyList(list)) return list;
  const items: unknown[] = [];
  if ('next' in list && !Reflect.set(holder, name, items)) {
    throw new Error(
      `The result has an iterator as "${name}", which can be read only once. Give an array.`,
    );
  }
  await drain(list, items);
  return items;
}

/** Whether a list's items come one by one, and may come only once. */
export function isLazyList(value: unknown): value is Iterable<unknown> | AsyncIterable<unknown> {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return false;
  return Symbol.iterator in value || Symbol.asyncIterator in value;
}

/** Fills `items` as they come, so that a failure half way leaves the earlier ones known. */
export async function drain(
  list: Iterable<unknown> | AsyncIterable<unknown>,
  items: unknown[],
): Promise<void> {
  if (Symbol.iterator in list) for (const item of list) items.push(item);
  else for await (const item of list) items.push(item);
}
