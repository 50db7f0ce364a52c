import { getNullableType, isListType, isNonNullType } from 'graphql';
import { KeyloaderError, kindOf } from '../../common/errors.js';
import { isPlainObject, pathReader } from '../../common/objects.js';
import type { Key } from '../../keys/key.js';
import { type Items, together } from '../../load/flight.js';
import { keyChooser, withItem } from '../key-choice.js';
import type { ReaderOf } from '../key-reader.js';
import { badUserInput, isAbsent, valueReader } from '../key-values.js';
import { type KeyInput, listPath } from '../schema/key-ways.js';
import type { FieldArgs, Resolver, Site } from '../schema/site.js';
import { type Info, notePromise } from '../tick.js';
import { AbsenceWatch } from './absence.js';
import { argumentSets } from './argument-sets.js';
import type { LoadPlan, Route } from './plan.js';

type Read = (
  parent: unknown,
  args: FieldArgs,
  context: unknown,
  info: Info,
  item?: number,
) => unknown;

/*
 * Whatever is bound to fail here does so through a promise: an error, and a null where the schema
 * allows none. `tick.ts` says what graphql 16 makes of a synchronous failure.
 */

/** The resolver of a `@cacheLoad` field. A request that only hits creates no promise. */
export function loadResolver(site: Site, plan: LoadPlan, readerOf: ReaderOf): Resolver {
  const { clientPicks, input, routes } = plan;
  const first = routes[0] as Route;
  const watch = new AbsenceWatch(site.coordinate, first.holder === 'parent' ? first.paths : []);
  const readOne = clientPicks
    ? pickedRead(site, plan, readerOf)
    : routeRead(site, plan, first, readerOf, watch);
  const read = input === undefined ? readOne : inputRead(site, input, readOne);
  const required = isNonNullType(site.field.type);
  const resolve: Resolver = (parent, args, context, info) => {
    try {
      const answer = read(parent, args, context, info);
      if (answer !== null || !required) return answer;
      notePromise(context, info);
      return Promise.resolve(null);
    } catch (error) {
      notePromise(context, info);
      return Promise.reject(error);
    }
  };
  return resolve;
}

function routeRead(
  site: Site,
  plan: LoadPlan,
  route: Route,
  readerOf: ReaderOf,
  watch?: AbsenceWatch,
): Read {
  const { coordinate } = site;
  const fromParent = route.holder === 'parent';
  const valueIn = valueReader(route.paths);
  const reader = readerOf(route.key.name, fromParent ? 'row' : 'client');
  const { argsOf, filterOf } = argumentSets(site, plan, route);
  const finish = listFinisher(site);
  const { key, holding } = route;

  return (parent, args, context, info, item) => {
    const value = valueIn(fromParent ? parent : args);
    if (watch?.isOver === false) watch.note(parent, !isAbsent(value));
    if (isAbsent(value)) return null;
    const rest = argsOf?.(args, info, item);
    const filter = filterOf?.(args, info, item);
    const many = holding === 'either' ? listsValues(key, value) : holding === 'many';
    if (!many) return reader.one(value, context, info, rest, filter);
    if (!Array.isArray(value)) throw notAList(coordinate, route, value);
    return finish(reader.each(value, context, info, rest, filter), context, info);
  };
}

/** A composite's one value may be an array too, but of parts, which are no arrays or plain objects. */
function listsValues(key: Key, held: unknown): boolean {
  if (!Array.isArray(held)) return false;
  return (
    !key.composite ||
    held.every((item) => isAbsent(item) || Array.isArray(item) || isPlainObject(item))
  );
}

/** Where a list's items are non-null, keeps them from failing synchronously. */
function listFinisher({ field }: Site): (items: Items, context: unknown, info: Info) => Items {
  const list = getNullableType(field.type);
  if (!(isListType(list) && isNonNullType(list.ofType))) return (items) => items;
  return (items, context, info) => {
    if (!Array.isArray(items)) return items.then(deferFromFailure);
    if (!items.includes(null)) return items;
    notePromise(context, info);
    return deferFromFailure(items);
  };
}

/** Makes promises of the first item that is bound to fail, and of those that could overtake it. */
function deferFromFailure(items: unknown[]): unknown[] {
  const first = items.findIndex((item) => item === null || item instanceof Promise);
  return first < 0 ? items : items.map((item, at) => (at < first ? item : Promise.resolve(item)));
}

/** Takes the route of the one key that the client gave. */
function pickedRead(site: Site, plan: LoadPlan, readerOf: ReaderOf): Read {
  const ways = plan.routes.map((route) => ({
    ...route,
    read: routeRead(site, plan, route, readerOf),
  }));
  const choose = keyChooser(site, ways, listPath(plan.input));
  const keys = ways.map(({ paths }) => paths.join(' with '));
  const rule = keys.length > 1 ? `give exactly one of ${keys.join(', ')}` : `give ${keys[0]}`;

  return (parent, args, context, info, item) => {
    const chosen = choose(args, info, item);
    if (chosen.length === 1) return chosen[0]?.read(parent, args, context, info, item);
    const problem = chosen.length === 0 ? 'no key' : 'several keys';
    throw badUserInput(`${site.coordinate} got ${problem}: ${rule}.`);
  };
}

/** Reads by the input, or by each of a list of them. As any absent key value, none gives null. */
function inputRead(site: Site, { path, many }: KeyInput, read: Read): Read {
  const inputIn = pathReader(path);
  const finish = listFinisher(site);

  return (parent, args, context, info) => {
    const input = inputIn(args);
    if (isAbsent(input)) return null;
    if (!many) return read(parent, args, context, info);
    const answers = (input as unknown[]).map((each, item) => {
      try {
        return isAbsent(each)
          ? null
          : read(parent, withItem(args, path, each), context, info, item);
      } catch (error) {
        notePromise(context, info);
        return Promise.reject(error);
      }
    });
    return finish(together(answers), context, info);
  };
}

function notAList(coordinate: string, { key, paths }: Route, value: unknown): KeyloaderError {
  return new KeyloaderError(
    'BAD_KEY',
    `${coordinate} returns a list, so "${paths[0]}" must be an array of values of ${key.label}, ` +
      `but it is ${kindOf(value)}. To load a list by one value, name a non-unique key with by.`,
  );
}
