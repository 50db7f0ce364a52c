import { defaultFieldResolver, isRequiredArgument } from 'graphql';
import { loadOptionOf } from '../../load/source.js';
import { isNestLoaded, isNestPropertyReader } from '../nest.js';
import {
  argumentType,
  checkKeyArguments,
  checkPartCount,
  type Holding,
} from '../schema/arguments.js';
import type { Directives } from '../schema/directives.js';
import {
  covers,
  type KeyInput,
  type KeyWay,
  keyInput,
  listPath,
  waysByName,
} from '../schema/key-ways.js';
import { mistake } from '../schema/problems.js';
import {
  canLoad,
  checkTypeName,
  type Declared,
  keyNamed,
  listDepth,
  type Site,
  soundType,
} from '../schema/site.js';
import { checkAnswerType, checkListDepth, shownType } from './answers.js';

/** One way in which a field finds its key value. That of a key with no fields has no paths. */
export interface Route extends KeyWay {
  readonly holder: 'parent' | 'arguments';
  readonly holding: Holding;
}

/** A `@cacheLoad` that has been checked. */
export interface LoadPlan {
  readonly type: string;
  readonly routes: readonly Route[];
  /** Whether the client picks the route, by the arguments that it gives. */
  readonly clientPicks: boolean;
  /** The input whose fields the client picks from, if it is not the field's own arguments. */
  readonly input: KeyInput | undefined;
  readonly filter: readonly string[];
}

type Way = Omit<Route, 'holding'>;

const PAGING = ['first', 'last', 'after', 'before'];

/** Throws the field's mistake. Gives undefined if the mistake is in the type that it reads. */
export function planLoad(site: Site, use: Directives['cacheLoad']): LoadPlan | undefined {
  checkTypeName(site, 'cacheLoad', use.type);
  const type = soundType(site, use.type ?? shownType(site), use.by);
  if (type === undefined) return undefined;
  const way = namedWay(site, type, use);
  const input = keyInput(site, type, use);
  const named = input ? undefined : way;
  const list = listPath(input);
  const ways = named
    ? [named]
    : pickable(site, input?.ways ?? waysByArgumentName(site, type, use), list);
  const routes = (named || input ? ways : possible(site, ways)).map((each) =>
    checkWay(site, type, each, list),
  );
  const listed = use.filter ?? [];
  for (const name of listed) checkFilter(site, routes, name);
  const filter = [...new Set([...listed, ...pagingArguments(site, routes)])];
  return { type: type.name, routes, clientPicks: named === undefined, input, filter };
}

/** A resolver may be an authorization check, so it is never replaced. */
export function checkNoResolver({ field, coordinate }: Site): void {
  const { resolve } = field;
  if (resolve === undefined || resolve === defaultFieldResolver || isNestPropertyReader(resolve))
    return;
  throw mistake(
    coordinate,
    '@cacheLoad never replaces a resolver, and this field has one. Remove the resolver or the ' +
      'directive. If it is a wrapper, apply the cache first and wrap afterwards: ' +
      'wrap(cache.apply(schema, options)).' +
      (isNestLoaded()
        ? ' In NestJS, keep the method and read the cache in it: see docs/frameworks.md.'
        : ''),
  );
}

function namedWay(site: Site, type: Declared, use: Directives['cacheLoad']): Way | undefined {
  const { schema, parent, field, coordinate } = site;
  const { by, from, arg } = use;
  if (from && arg) throw mistake(coordinate, '@cacheLoad has both from and arg. Keep one.');
  const key = keyNamed(site, type, by);
  if (key.whole) {
    if (!(from || arg)) return { key, holder: 'parent', paths: [] };
    throw mistake(
      coordinate,
      `${key.label} is about all rows, so it takes no key value. Remove ${from ? 'from' : 'arg'}.`,
    );
  }
  if (arg) return { key, holder: 'arguments', paths: arg };
  if (from === undefined) return undefined;
  const onRoot = parent === schema.getQueryType() || parent === schema.getMutationType();
  if (onRoot && field.args.some(({ name }) => name === from[0]?.split('.')[0])) {
    throw mistake(coordinate, `from reads the parent, but "${from[0]}" is an argument. Use arg.`);
  }
  return { key, holder: 'parent', paths: from };
}

function waysByArgumentName(site: Site, type: Declared, use: Directives['cacheLoad']): KeyWay[] {
  const names = site.field.args.map(({ name }) => name);
  const free = names.filter((name) => !use.filter?.includes(name));
  const keys = use.by === undefined ? type.keys.all : [keyNamed(site, type, use.by)];
  const ways = waysByName(keys, free);
  if (ways.length > 0) return ways;
  // A field that lacks `by`, and cannot hold rows, is better told of that.
  checkAnswerType(site, type, keyNamed(site, type, use.by));
  const wanted = keys.filter((key) => !key.whole).map((key) => key.per.name);
  const whole = keys.find((key) => key.whole);
  throw mistake(
    site.coordinate,
    `@cacheLoad finds no key value, since no argument is named like a key of ${type.name} ` +
      `(${wanted.join(', ')}). Name the parent's property with from, or the argument with arg.` +
      (whole ? ` For all rows, add by: "${whole.name}".` : ''),
  );
}

/** Beside a key that the client must give, it can pick no other, whose arguments are then like any. */
function possible({ field }: Site, ways: readonly Way[]): Way[] {
  const required = field.args.filter(isRequiredArgument).map(({ name }) => name);
  const forced = ways.filter(
    ({ paths }) => paths.length > 0 && paths.every((path) => required.includes(path)),
  );
  const goesWith = (way: Way) =>
    forced.some((other) => other === way || covers(way, other) || covers(other, way));
  return ways.filter((way) => forced.length === 0 || goesWith(way));
}

/** In member(orgId, handle), orgId is a part of the composite, even if it is a list's key too. */
function pickable({ field }: Site, ways: readonly KeyWay[], list: string | undefined): Way[] {
  const givesList = listDepth(field.type) > (list === undefined ? 0 : 1);
  return ways
    .filter((way) => way.key.unique !== givesList || !ways.some((other) => covers(other, way)))
    .map((way) => ({ ...way, holder: 'arguments' }));
}

function checkWay(site: Site, type: Declared, way: Way, list: string | undefined): Route {
  const { key, holder, paths } = way;
  checkAnswerType(site, type, key);
  if (holder === 'parent') checkPartCount(site, key, 'from', paths);
  const fromParent = paths.length === 1 ? 'either' : 'one';
  const held = holder === 'parent' ? fromParent : checkKeyArguments(site, key, paths, list);
  const holding = checkListDepth(site, type, key, held, list !== undefined);
  if (canLoad(type, key)) return { ...way, holding };
  throw mistake(
    site.coordinate,
    `${key.label} has no batch function. Give it one as types.${type.name}.${loadOptionOf(key)}.`,
  );
}

/** Those of a connection's paging arguments that the field has, unless they hold the key value. */
function pagingArguments({ field }: Site, routes: readonly Route[]): string[] {
  if (!routes.every(({ key }) => key.kind === 'connection')) return [];
  return field.args
    .map(({ name }) => name)
    .filter((name) => PAGING.includes(name) && !holdsKeyValue(routes, name));
}

function holdsKeyValue(routes: readonly Route[], name: string): boolean {
  return routes.some(({ holder, paths }) => holder === 'arguments' && paths.includes(name));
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
  if (holdsKeyValue(routes, name)) {
    throw refuse(`lists "${name}", which holds the key value. Take it out of filter.`);
  }
}
