import { defaultFieldResolver, getNamedType, isAbstractType, isObjectType } from 'graphql';
import type { Key } from '../../keys/key.js';
import { argumentType, checkKeyArguments, checkPartCount } from '../schema/arguments.js';
import type { Directives } from '../schema/directives.js';
import { mistake } from '../schema/problems.js';
import { canLoad, type Declared, keyNamed, listDepth, type Site } from '../schema/site.js';

/** One way in which a field finds its key value. */
export interface Route {
  readonly key: Key;
  readonly holder: 'parent' | 'arguments';
  /** One path, or one per part of a composite. */
  readonly paths: readonly string[];
  /** Whether the path holds a list of key values. */
  readonly many: boolean;
}

/** A `@cacheLoad` that has been checked. */
export interface LoadPlan {
  readonly type: string;
  readonly routes: readonly Route[];
  /** Whether the client picks the route, by the arguments that it gives. */
  readonly clientPicks: boolean;
  readonly filter: readonly string[];
}

type Way = Omit<Route, 'many'>;

/** Throws the field's mistake. Gives undefined if the mistake is in the type that it returns. */
export function planLoad(site: Site, use: Directives['cacheLoad']): LoadPlan | undefined {
  const type = returnedType(site);
  if (type === undefined) return undefined;
  const { filter = [] } = use;
  const named = namedWay(site, type, use);
  const ways = named ? [named] : waysByArgumentName(site, type, use);
  const routes = ways.map((way) => checkWay(site, type, way));
  for (const name of filter) checkFilter(site, routes, name);
  return { type: type.name, routes, clientPicks: named === undefined, filter };
}

/** A resolver may be an authorization check, so it is never replaced. */
export function checkNoResolver({ field, coordinate }: Site): void {
  if (field.resolve === undefined || field.resolve === defaultFieldResolver) return;
  throw mistake(
    coordinate,
    '@cacheLoad never replaces a resolver, and this field has one. Remove the resolver or the ' +
      'directive. If it is a wrapper, apply the cache first and wrap afterwards: ' +
      'wrap(cache.apply(schema)).',
  );
}

function returnedType({ field, types, coordinate }: Site): Declared | undefined {
  const type = getNamedType(field.type);
  if (types.has(type.name)) return types.get(type.name);
  let fix = 'Put the directive on a field that returns a cached object type.';
  if (isObjectType(type)) fix = `Give ${type.name} a @cacheKey.`;
  if (isAbstractType(type)) fix = 'Write a resolver that picks the type, and reads its loader.';
  throw mistake(coordinate, `@cacheLoad cannot serve ${type.name}, which is not cached. ${fix}`);
}

function namedWay(site: Site, type: Declared, use: Directives['cacheLoad']): Way | undefined {
  const { schema, parent, field, coordinate } = site;
  const { by, from, arg } = use;
  if (from && arg) throw mistake(coordinate, '@cacheLoad has both from and arg. Keep one.');
  if (arg) return { key: keyNamed(site, type, by), holder: 'arguments', paths: arg };
  if (from === undefined) return undefined;
  const onRoot = parent === schema.getQueryType() || parent === schema.getMutationType();
  if (onRoot && field.args.some(({ name }) => name === from[0]?.split('.')[0])) {
    throw mistake(coordinate, `from reads the parent, but "${from[0]}" is an argument. Use arg.`);
  }
  return { key: keyNamed(site, type, by), holder: 'parent', paths: from };
}

/** The keys that the arguments are named like, those with the most parts first. */
function waysByArgumentName(site: Site, type: Declared, use: Directives['cacheLoad']): Way[] {
  const names = site.field.args.map(({ name }) => name);
  const free = names.filter((name) => !use.filter?.includes(name));
  const keys = use.by === undefined ? type.keys.all : [keyNamed(site, type, use.by)];
  const ways: Way[] = [];
  const spell = (key: Key, paths: readonly string[]): void => {
    const taken = ways.some((way) => way.key === key || String(way.paths) === String(paths));
    if (taken || paths.length === 0 || !paths.every((path) => free.includes(path))) return;
    ways.push({ key, holder: 'arguments', paths });
  };
  for (const key of keys) if (key.composite) spell(key, key.fields);
  for (const key of keys) spell(key, [key.name]);
  for (const key of keys) spell(key, key.fields);

  if (ways.length === 0) {
    throw mistake(
      site.coordinate,
      `@cacheLoad finds no key value, since no argument is named like a key of ${type.name} ` +
        `(${keys.map((key) => key.name).join(', ')}). ` +
        "Name the parent's property with from, or the argument with arg.",
    );
  }
  // In member(orgId, handle), orgId is a part of the composite, even if it is a list's key too.
  const givesList = listDepth(site.field.type) > 0;
  return ways
    .filter((way) => way.key.unique !== givesList || !ways.some((other) => covers(other, way)))
    .sort((a, b) => b.paths.length - a.paths.length);
}

/** Whether `wide` takes all the arguments of `narrow`, and more. */
export function covers(wide: Way, narrow: Way): boolean {
  return (
    wide.paths.length > narrow.paths.length &&
    narrow.paths.every((path) => wide.paths.includes(path))
  );
}

function checkWay(site: Site, type: Declared, way: Way): Route {
  const { field, coordinate } = site;
  const { key, holder, paths } = way;
  if (holder === 'parent') checkPartCount(site, key, 'from', paths);
  const fromParent = paths.length > 1 ? 'one' : 'either';
  const holding = holder === 'parent' ? fromParent : checkKeyArguments(site, key, paths);

  const depthOfOne = key.unique ? 0 : 1;
  const extraDepth = listDepth(field.type) - depthOfOne;
  const many = holding === 'either' ? extraDepth > 0 : holding === 'many';
  if (extraDepth !== Number(many)) {
    const depth = depthOfOne + Number(many);
    throw mistake(
      coordinate,
      `${many ? 'a list of values' : 'one value'} of the ${key.unique ? '' : 'non-'}unique key ` +
        `${key.label} gives ${'['.repeat(depth)}${type.name}${']'.repeat(depth)}, but the field ` +
        `returns ${field.type}. Change the field's type, or name another key with by.`,
    );
  }
  if (!canLoad(type, key)) {
    throw mistake(
      coordinate,
      `${key.label} has no batch function. Give it one as types.${type.name}.load.${key.name}.`,
    );
  }
  return { ...way, many };
}

function checkFilter(site: Site, routes: readonly Route[], name: string): void {
  const refuse = (problem: string): Error => mistake(site.coordinate, `filter ${problem}`);
  if (name.includes('.')) throw refuse(`takes whole arguments, not "${name}". Name the argument.`);
  argumentType(site, name);
  if (routes.every(({ key }) => key.unique)) {
    throw refuse(
      `only picks or orders the rows of a list, and ${routes[0]?.key.label} is unique. ` +
        'Remove it: the other arguments reach the batch function as args.',
    );
  }
  if (routes.some(({ holder, paths }) => holder === 'arguments' && paths.includes(name))) {
    throw refuse(`lists "${name}", which holds the key value. Take it out of filter.`);
  }
}
