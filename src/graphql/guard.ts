import { badOption, checkOptions } from '../common/options.js';
import type { Problems } from './schema/problems.js';
import type { Resolver } from './schema/site.js';
import type { ApplyOptions } from './types.js';

/*
 * A check that a server runs in resolvers does not run for what the cache resolves, and nothing shows
 * whether a server has one. So the user must give the check, or say that there is none.
 */

export interface Guarding {
  readonly guard: ApplyOptions['guard'];
  /** The call that takes the guard, up to its options. */
  readonly call: string;
}

type Guarded = Parameters<Exclude<Guarding['guard'], string | undefined>>[1];

const NAMES_SHOWN = 3;
/** Which guard gave a resolver, so that one given to both `apply` and the plugin runs once. */
const makers = new WeakMap<Resolver, unknown>();

export function guardOption(where: string, guard: unknown): Guarding['guard'] {
  if (guard === undefined || guard === 'public' || typeof guard === 'function') {
    return guard as Guarding['guard'];
  }
  throw badOption(`${where}: guard`, "a function, or 'public'", guard);
}

export function guardingOfApply(options: unknown): Guarding {
  // `schemas.map(…)` passes an index.
  const given = options === undefined || typeof options === 'number' ? {} : options;
  checkOptions('apply: options', given, ['guard']);
  return { guard: guardOption('apply', (given as ApplyOptions).guard), call: 'cache.apply(schema' };
}

/** `coordinates` are the fields and references that the cache is about to resolve. */
export function requireGuard(
  { guard, call }: Guarding,
  coordinates: readonly string[],
  problems: Problems,
): void {
  if (guard !== undefined || coordinates.length === 0) return;
  const more = coordinates.length - NAMES_SHOWN;
  problems.add(
    coordinates.slice(0, NAMES_SHOWN).join(', ') + (more > 0 ? ` and ${more} more` : ''),
    'guard is required, since a check in your resolvers, fieldResolver, rootValue or NestJS guards ' +
      'does not run for what the cache resolves. If any client may read it, or you wrap the schema ' +
      `afterwards, write ${call}, { guard: 'public' }). Otherwise write ${call}, { guard: (resolve) => ` +
      '(parent, args, context, info) => { check(context); return resolve(parent, args, context, info); } }).',
  );
}

export function guarded({ guard }: Guarding, resolve: Resolver, field: Guarded): Resolver {
  if (typeof guard !== 'function' || makers.get(resolve) === guard) return resolve;
  const made = guard(resolve, field);
  if (typeof made !== 'function') {
    throw badOption(`The result of guard for ${field.coordinate}`, 'a resolver', made);
  }
  makers.set(made, guard);
  return made;
}
