import { getNamedType, isInputObjectType } from 'graphql';
import type { EntityCache } from '../../cache/entity-cache.js';
import { attempt } from '../../common/errors.js';
import { pathReader } from '../../common/objects.js';
import type { Key } from '../../keys/key.js';
import type { KeyValue } from '../../keys/types.js';
import { keyChooser, withItem } from '../key-choice.js';
import { clientDecoder, isAbsent, valueReader } from '../key-values.js';
import { checkKeyArguments } from '../schema/arguments.js';
import { listPath, waysByName } from '../schema/key-ways.js';
import { type FieldArgs, listDepth, type Site } from '../schema/site.js';
import type { Info } from '../tick.js';
import { engineBehind, type Invalidation, ofSuspect, ofType, ofValue } from './invalidations.js';
import type { ArgumentPlan, ArgumentWay } from './plan.js';

/** What one directive finds in a call's arguments. */
interface NamedByArguments {
  readonly cache: EntityCache;
  readonly found: readonly Invalidation[];
  /** False if the client left out the value, or that of an item. An empty list leaves out nothing. */
  readonly isComplete: boolean;
}

/** The write is not ours to refuse, so an input that gives several keys invalidates by each. */
export function argumentFinder(site: Site, { ways, input }: ArgumentPlan, cache: EntityCache) {
  const finders = ways.map((way) => ({
    ...way,
    valueIn: valueReader(way.paths),
    find: valueFinder(way, cache, (key, value) => ofValue(cache, key, value)),
  }));
  const list = listPath(input);
  const choose = input ? keyChooser(site, finders, list) : () => finders;
  const findIn = (args: FieldArgs, info: Info, item?: number): NamedByArguments => {
    const given = choose(args, info, item).filter(({ valueIn }) => !isAbsent(valueIn(args)));
    return { cache, found: given.flatMap(({ find }) => find(args)), isComplete: given.length > 0 };
  };
  if (list === undefined) return findIn;
  const inputsIn = pathReader(list);
  return (args: FieldArgs, info: Info): NamedByArguments => {
    const items = (inputsIn(args) as unknown[] | null | undefined)?.flatMap((each, item) =>
      isAbsent(each) ? [] : findIn(withItem(args, list, each), info, item),
    );
    return {
      cache,
      found: items?.flatMap(({ found }) => found) ?? [],
      isComplete: items?.every(({ isComplete }) => isComplete) ?? false,
    };
  };
}

/**
 * For a resolver that fails, and so shows no row: the rows that its arguments name, if they are named
 * like a unique key. Where it would have given `many` rows, one value cannot name them all.
 */
export function suspectFinder(site: Site, cache: EntityCache, many: boolean) {
  const { unique } = engineBehind(cache).settings.keys;
  const input = site.field.args.find(({ name, type }) => name === 'input' && listDepth(type) === 0);
  const inputType = input && getNamedType(input.type);
  const inputFields = isInputObjectType(inputType) ? Object.keys(inputType.getFields()) : [];
  const ways = [
    ...waysByName(
      unique,
      site.field.args.map(({ name }) => name),
    ),
    ...waysByName(unique, inputFields).map(({ key, paths }) => ({
      key,
      paths: paths.map((path) => `input.${path}`),
    })),
  ];
  const finders = ways
    .sort((a, b) => a.key.slot - b.key.slot)
    .flatMap((way) => {
      const holding = attempt(() => checkKeyArguments(site, way.key, way.paths));
      if (holding === undefined || (many && holding !== 'many')) return [];
      return valueFinder({ ...way, holding }, cache, (key, value) => ofSuspect(cache, key, value));
    });
  return (args: FieldArgs): Invalidation[] => {
    const found = finders.map((find) => find(args)).filter((each) => each.length > 0);
    return found.find((each) => each.every(({ ids }) => ids?.length)) ?? [ofType(cache)];
  };
}

function valueFinder(
  way: ArgumentWay,
  cache: EntityCache,
  invalidationOf: (key: Key, value: KeyValue) => Invalidation,
) {
  const { paths, holding } = way;
  const key = engineBehind(cache).settings.keys.get(way.key.name);
  const valueIn = valueReader(paths);
  const decode = clientDecoder(key);
  const listsValues = (held: unknown): held is unknown[] =>
    Array.isArray(held) && holding !== 'one' && (holding === 'many' || !key.composite);

  return (args: FieldArgs): Invalidation[] => {
    const held = valueIn(args);
    return (listsValues(held) ? held : [held]).flatMap((sent): Invalidation | [] => {
      if (isAbsent(sent)) return [];
      try {
        return invalidationOf(key, (decode ? decode(sent) : sent) as KeyValue);
      } catch (error) {
        // The resolver may have made sense of it all the same.
        return ofType(cache, error);
      }
    });
  };
}
