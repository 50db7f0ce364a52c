import type { GraphQLSchema } from 'graphql';
import {
  entitiesOf,
  generatedResolverOf,
  hasReferenceResolver,
  restoreRows,
  setReferenceResolver,
} from './federation/entities.js';
import { planReferences } from './federation/plan.js';
import { referenceResolver } from './federation/references.js';
import { type Guarding, guarded, requireGuard } from './guard.js';
import { checkNoResolver, type LoadPlan, planLoad } from './load/plan.js';
import { loadResolver } from './load/resolver.js';
import { mutationTypes, planMutation } from './mutation/plan.js';
import { type Edit, isApplied, type Owner, sign } from './owner.js';
import { objectTypes } from './schema/cached-types.js';
import { directivesOn, hasDirective } from './schema/directives.js';
import type { Problems } from './schema/problems.js';
import type { DeclaredTypes, Field, Resolver, Site } from './schema/site.js';

/** A field or a type's references, which the cache resolves. */
interface Read {
  readonly coordinate: string;
  readonly isRoot: boolean;
  /** False if the cache was applied to it before, and so it has had a guard. */
  readonly isNew: boolean;
  resolver(): Resolver;
  install(resolve: Resolver): void;
}

/**
 * Checks every field, and gives the edits that put the cache behind them. Nothing changes until
 * those are run, so a schema with a mistake is left as it was.
 */
export function planEdits(
  schema: GraphQLSchema,
  types: DeclaredTypes,
  owner: Owner,
  guarding: Guarding,
  problems: Problems,
): Edit[] {
  const edits: Edit[] = [];
  const reads: Read[] = [];
  const loads = new Map<Field, LoadPlan>();
  const mutations = mutationTypes(schema);
  for (const parent of objectTypes(schema)) {
    for (const field of Object.values(parent.getFields())) {
      const loading = hasDirective(field, 'cacheLoad');
      const invalidating = hasDirective(field, 'cacheInvalidate');
      const coordinate = `${parent.name}.${field.name}`;
      const site = { schema, types, parent, field, coordinate };

      if (invalidating && !mutations.all.has(parent)) {
        problems.add(
          coordinate,
          '@cacheInvalidate is for mutations. Move it to the one that writes.',
        );
      } else if (invalidating && loading) {
        problems.add(coordinate, 'a field cannot both @cacheLoad and @cacheInvalidate. Keep one.');
      } else if (loading) {
        const isNew = !isApplied(field, coordinate, owner, problems);
        const plan = isNew ? checkLoad(site, problems) : undefined;
        if (plan !== undefined) loads.set(field, plan);
        reads.push(fieldRead(site, isNew, plan, owner));
      } else if (mutations.all.has(parent)) {
        const edit = planMutation(site, mutations, owner, problems);
        if (edit !== undefined) edits.push(edit);
      }
    }
  }

  const entities = entitiesOf(schema);
  if (entities !== undefined) {
    const isNew = !isApplied(entities.field, 'Query._entities', owner, problems);
    reads.push(...referenceReads(schema, isNew ? types : new Map(), loads, owner));
    if (isNew) {
      edits.push(() => {
        restoreRows(entities);
        sign(entities.field, owner);
      });
    }
  }

  const unguarded = reads.filter(({ isNew }) => isNew).map(({ coordinate }) => coordinate);
  requireGuard(guarding, unguarded, problems);
  const installReads = (): void => {
    // A guard may throw, and must then leave no field resolved without it.
    const resolvers = reads.map(({ resolver, coordinate, isRoot }) =>
      guarded(guarding, resolver(), { coordinate, isRoot }),
    );
    for (const [at, { install }] of reads.entries()) install(resolvers[at] as Resolver);
  };
  return [installReads, ...edits];
}

function checkLoad(site: Site, problems: Problems): LoadPlan | undefined {
  const [use, ...others] = directivesOn(site.field, 'cacheLoad', site.coordinate, problems);
  if (others.length > 0) problems.add(site.coordinate, '@cacheLoad is given twice. Keep one.');
  problems.attempt(() => checkNoResolver(site));
  return use && problems.attempt(() => planLoad(site, use));
}

function fieldRead(site: Site, isNew: boolean, plan: LoadPlan | undefined, owner: Owner): Read {
  const { schema, parent, field, coordinate } = site;
  const roots = [schema.getQueryType(), schema.getMutationType(), schema.getSubscriptionType()];
  return {
    coordinate,
    isRoot: roots.includes(parent),
    isNew,
    resolver: () =>
      plan ? loadResolver(site, plan, owner.readersOf(plan.type)) : (field.resolve as Resolver),
    install(resolve) {
      field.resolve = resolve;
      sign(field, owner);
    },
  };
}

function referenceReads(
  schema: GraphQLSchema,
  types: DeclaredTypes,
  loads: ReadonlyMap<Field, LoadPlan>,
  owner: Owner,
): Read[] {
  return objectTypes(schema).flatMap((type): Read | [] => {
    const { name } = type;
    const read = (isNew: boolean, resolver: () => Resolver): Read => ({
      coordinate: `${name}.__resolveReference`,
      // A client names any entity through `_entities`, with no field above it.
      isRoot: true,
      isNew,
      resolver,
      install: (resolve) => setReferenceResolver(type, resolve),
    });
    const earlier = generatedResolverOf(type);
    if (earlier !== undefined) return read(false, () => earlier);
    // A type's own reference resolver stays in charge.
    const declared = hasReferenceResolver(type) ? undefined : types.get(name);
    const plan = declared && planReferences(schema, type, declared, loads);
    return plan ? read(true, () => referenceResolver(name, plan, owner.readersOf(name))) : [];
  });
}
