import type { GraphQLResolveInfo } from 'graphql';
import { quickIdOf } from '../../keys/id.js';
import type { ReaderOf } from '../key-reader.js';
import type { FieldArgs, Resolver, Site } from '../schema/site.js';
import { isCalm } from '../tick.js';
import type { AbsenceWatch } from './absence.js';
import type { LoadPlan, Route } from './plan.js';

const NO_ARGS: FieldArgs = Object.freeze({});

/**
 * Shortens a hit of the commonest field, which has no arguments and reads a property of its parent.
 * The result is small enough for a compiled query to inline, which then makes no `args` or `info`.
 */
export function withQuickHits(
  site: Site,
  plan: LoadPlan,
  readerOf: ReaderOf,
  watch: AbsenceWatch,
  resolve: Resolver,
): Resolver {
  const { key, paths, holding } = plan.routes[0] as Route;
  const [name, ...others] = paths.flatMap((path) => path.split('.'));
  const readsOneValue = holding !== 'many' && site.field.args.length === 0;
  if (name === undefined || others.length > 0 || !readsOneValue) return resolve;
  const { quickHits } = readerOf(key.name, 'row');
  if (quickHits === undefined) return resolve;
  // V8 would compile closures into the resolver, and so make it too large. Bound functions stay apart.
  const idOf = quickIdOf.bind(undefined);
  const read = readInFull.bind(undefined, resolve);
  return (parent, _args, context, info) => {
    if (watch.isOver && isCalm()) {
      const value = (parent as FieldArgs | undefined)?.[name];
      // A number is its own id, and so is spared the bound call.
      const answer = quickHits.one(typeof value === 'number' ? value : idOf(value), context);
      if (answer !== undefined) return answer;
    }
    return read(parent, context, info?.variableValues);
  };
}

function readInFull(
  resolve: Resolver,
  parent: unknown,
  context: unknown,
  variableValues: unknown,
): unknown {
  const info = { variableValues } as GraphQLResolveInfo;
  return resolve(parent, NO_ARGS, context, info);
}
