import { getNullableType, isListType, isNonNullType } from 'graphql';
import { KeyloaderError, kindOf } from '../../common/errors.js';
import { type ReaderOf, together } from '../key-reader.js';
import { badUserInput, isAbsent, valueReader } from '../key-values.js';
import type { FieldArgs, Resolver, Site } from '../schema/site.js';
import { argumentSets } from './argument-sets.js';
import { nearNameWarning } from './near-name.js';
import { covers, type LoadPlan, type Route } from './plan.js';

type Read = (parent: unknown, args: FieldArgs, context: unknown) => unknown;

/*
 * Whatever is bound to fail here does so through a promise: an error, and a null where the schema
 * allows none. When an item of a list fails synchronously, graphql 16 abandons the promises of the
 * items before it, and one of those that then rejects ends the process.
 */

/** The resolver of a `@cacheLoad` field. A hit creates no promise. */
export function loadResolver(site: Site, plan: LoadPlan, readerOf: ReaderOf): Resolver {
  const reads = plan.routes.map((route) => routeRead(site, plan, route, readerOf));
  const read = plan.clientPicks ? pickedRead(site, plan.routes, reads) : (reads[0] as Read);
  const required = isNonNullType(site.field.type);
  return (parent, args, context) => {
    try {
      const answer = read(parent, args, context);
      return answer === null && required ? Promise.resolve(null) : answer;
    } catch (error) {
      return Promise.reject(error);
    }
  };
}

function routeRead(site: Site, plan: LoadPlan, route: Route, readerOf: ReaderOf): Read {
  const { field, coordinate } = site;
  const fromParent = route.holder === 'parent';
  const valueIn = valueReader(route.paths);
  const reader = readerOf(route.key.name, fromParent ? 'row' : 'client');
  const { argsOf, filterOf } = argumentSets(field, plan, route);
  const warn = fromParent ? nearNameWarning(coordinate, route.paths) : undefined;
  const list = getNullableType(field.type);
  const itemsRequired = isListType(list) && isNonNullType(list.ofType);
  const { many } = route;

  return (parent, args, context) => {
    const value = valueIn(fromParent ? parent : args);
    if (isAbsent(value)) {
      if (value === undefined) warn?.(parent);
      return null;
    }
    if (!many) return reader.one(value, context, argsOf?.(args), filterOf?.(args));
    if (!Array.isArray(value)) throw notAList(coordinate, route, value);
    const items = together(reader.each(value, context, argsOf?.(args), filterOf?.(args)));
    if (!itemsRequired) return items;
    return Array.isArray(items) ? deferNulls(items) : items.then(deferNulls);
  };
}

function deferNulls(items: unknown[]): unknown[] {
  return items.includes(null) ? items.map((item) => item ?? Promise.resolve(null)) : items;
}

/** Takes the route of the one key that the client gave. Wider routes come first. */
function pickedRead({ coordinate }: Site, routes: readonly Route[], reads: readonly Read[]): Read {
  const choices = routes.map((route, position) => ({
    names: route.paths,
    read: reads[position] as Read,
    rivals: routes
      .slice(position + 1)
      .filter((other) => !covers(route, other))
      .map((other) => other.paths),
  }));
  const keys = routes.map(({ paths }) => paths.join(' with '));
  const rule = keys.length > 1 ? `give exactly one of ${keys.join(', ')}` : `give ${keys[0]}`;

  return (parent, args, context) => {
    for (const { names, read, rivals } of choices) {
      if (!allGiven(args, names)) continue;
      for (const rival of rivals) {
        if (allGiven(args, rival)) throw badUserInput(`${coordinate} got several keys: ${rule}.`);
      }
      return read(parent, args, context);
    }
    throw badUserInput(`${coordinate} got no key: ${rule}.`);
  };
}

function allGiven(args: FieldArgs, names: readonly string[]): boolean {
  for (const name of names) if (isAbsent(args[name])) return false;
  return true;
}

function notAList(coordinate: string, { key, paths }: Route, value: unknown): KeyloaderError {
  return new KeyloaderError(
    'BAD_KEY',
    `${coordinate} returns a list, so "${paths[0]}" must be an array of values of ${key.label}, ` +
      `but it is ${kindOf(value)}. To load a list by one value, name a non-unique key with by.`,
  );
}
