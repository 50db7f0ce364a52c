import { type GraphQLResolveInfo, getNamedType } from 'graphql';
import type { EntityCache } from '../../cache/entity-cache.js';
import type { MutationHook } from '../mutation/hook.js';
import { valuesIn } from '../mutation/results.js';
import type { Owner } from '../owner.js';
import type { FieldArgs, Site } from '../schema/site.js';
import { argumentFinder, suspectFinder } from './arguments.js';
import {
  engineBehind,
  hasLifelongGroups,
  type Invalidation,
  narrowed,
  ofRow,
  ofType,
  type ShownRow,
  shownBy,
} from './invalidations.js';
import { type InvalidatePlan, namesRows, type ResultPlan, typesOf } from './plan.js';
import { rowFinder } from './rows.js';
import { watchReports } from './unreported.js';

/**
 * What follows the resolver of a mutation. By the time it invalidates the write is done, so nothing
 * that goes wrong then fails the mutation: it goes to the type's `error` listeners. Plans that are
 * `implied` by the result's type, and by no directive, yield to the resolver's own reports.
 */
export function invalidateHook(
  site: Site,
  plans: readonly InvalidatePlan[],
  { cacheOf, afterCommit }: Owner,
  { implied }: { implied: boolean },
): MutationHook {
  const byArguments = namedFinder(site, plans, cacheOf);
  const resultPlans = plans.filter((plan) => 'trail' in plan);
  const byResult = resultPlans.map((plan) =>
    resultFinder(site, plan, cacheOf, plan.many || resultPlans.length > 1),
  );
  const returnedRows = returnedRowFinder(site, plans, cacheOf);
  const auditors = plans
    .flatMap(typesOf)
    .flatMap((type) => engineBehind(cacheOf(type)).reader.auditor ?? []);

  return (_parent, args, context, info) => {
    // Read first, since a resolver may change its arguments.
    const named = byArguments(args, info);
    const finders = byResult.map((begin) => begin(args, context, info));
    const reports = implied ? watchReports(site, context, info) : undefined;
    // An audit that sees the write before the resolver has ended must wait for its report.
    const expected = auditors.map((auditor) => auditor.expectReport());
    return {
      during: (resolve) => reports?.during(resolve) ?? resolve(),
      async run(result, failed) {
        try {
          const found = (await Promise.all(finders.map((find) => find(result, failed)))).flat();
          const returned = returnedRows ? await returnedRows(result) : [];
          const rows = [...returned, ...found.flatMap(({ shows }) => shows ?? [])];
          const due = [...narrowed(named, rows), ...found].flatMap(
            (each) => reports?.remainderOf(each, failed) ?? each,
          );
          await runAll(withOneDropPerType(site, due), context, afterCommit);
        } finally {
          for (const reported of expected) reported();
        }
      },
    };
  };
}

/** A type goes whole if its directives all go by arguments, and none of them got its value. */
function namedFinder(site: Site, plans: readonly InvalidatePlan[], cacheOf: Owner['cacheOf']) {
  const shown = plans.flatMap((plan) => ('trail' in plan ? plan.types.map(cacheOf) : []));
  const finders = plans
    .filter((plan) => 'ways' in plan)
    .map((plan) => ({ plan, find: argumentFinder(site, plan, cacheOf(plan.type)) }));
  const advice = 'The call gave no value for arg. Make it required, or give the row in the result.';

  return (args: FieldArgs, info: GraphQLResolveInfo): Invalidation[] => {
    const all = finders.map(({ plan, find }) => ({ plan, ...find(args, info) }));
    const isPlaced = (cache: EntityCache): boolean =>
      shown.includes(cache) ||
      all.some((each) => each.cache === cache && each.isComplete && namesRows(each.plan));
    return all.flatMap(({ cache, found, isComplete }) =>
      isComplete || isPlaced(cache) ? found : ofType(cache, new Error(advice)),
    );
  };
}

function resultFinder(site: Site, plan: ResultPlan, cacheOf: Owner['cacheOf'], many: boolean) {
  const caches = plan.types.map(cacheOf);
  const suspectFinders = caches.map((cache) => suspectFinder(site, cache, many));
  const rowsIn = rowFinder(plan);

  return (args: FieldArgs, context: unknown, info: GraphQLResolveInfo) => {
    const suspects = suspectFinders.flatMap((find) => find(args));
    return async (result: unknown, failed: boolean): Promise<Invalidation[]> => {
      try {
        const { rows, hasFailure } = await rowsIn(result, context, info);
        const shown = rows.map(({ type, row }) => ofRow(cacheOf(type), row, plan.insert));
        return failed || hasFailure ? [...shown, ...suspects] : shown;
      } catch (error) {
        return caches.map((cache) => ofType(cache, error));
      }
    };
  };
}

/** For a field that names rows by `arg`, and returns their type. Undefined if that would tell nothing. */
function returnedRowFinder(
  { field }: Site,
  plans: readonly InvalidatePlan[],
  cacheOf: Owner['cacheOf'],
) {
  const { name } = getNamedType(field.type);
  const isNamed = plans.some((plan) => 'ways' in plan && plan.type === name);
  if (!(isNamed && hasLifelongGroups(cacheOf(name)))) return undefined;
  const cache = cacheOf(name);
  return async (result: unknown): Promise<ShownRow[]> =>
    (await valuesIn(result)).flatMap((value) => shownBy(cache, value));
}

/** Where a whole type goes, that is all that is done to it. */
function withOneDropPerType({ coordinate }: Site, all: readonly Invalidation[]): Invalidation[] {
  const drops = new Map<EntityCache, Invalidation>();
  for (const each of all) {
    if (each.ids?.length === 0 && drops.get(each.cache)?.cause === undefined) {
      drops.set(each.cache, each);
    }
  }
  const withCause = (drop: Invalidation): Invalidation => {
    const { cache, cause } = drop;
    const run = () => engineBehind(cache).invalidateType(`${coordinate}: the cache`, cause);
    return cause === undefined ? drop : { cache, run };
  };
  return [...[...drops.values()].map(withCause), ...all.filter(({ cache }) => !drops.has(cache))];
}

async function runAll(
  invalidations: readonly Invalidation[],
  context: unknown,
  afterCommit: Owner['afterCommit'],
): Promise<void> {
  if (invalidations.length === 0) return;
  const invalidate = async (): Promise<void> => {
    const failures = new Map<EntityCache, unknown>();
    await Promise.all(
      invalidations.map(({ cache, run }) => attempt(run, (error) => failures.set(cache, error))),
    );
    for (const [cache, error] of failures) report(cache, error);
  };
  const done = invalidate();
  if (afterCommit !== undefined) {
    // Not awaited: its promise may be the commit's, which in turn waits for this field.
    void attempt(
      () => afterCommit(context, invalidate),
      (error) => {
        for (const cache of new Set(invalidations.map((each) => each.cache))) report(cache, error);
      },
    );
  }
  await done;
}

async function attempt(task: () => unknown, onFailure: (error: unknown) => void): Promise<void> {
  try {
    await task();
  } catch (error) {
    onFailure(error);
  }
}

function report(cache: EntityCache, error: unknown): void {
  engineBehind(cache).memory.events.error(error);
}
