import { type GraphQLNamedType, type GraphQLSchema, getNamedType, isObjectType } from 'graphql';
import { invalidateHook } from '../invalidate/hook.js';
import { planInvalidate, planUndeclared } from '../invalidate/plan.js';
import { type Edit, isApplied, type Owner, sign } from '../owner.js';
import { directivesOn, hasDirective } from '../schema/directives.js';
import type { Problems } from '../schema/problems.js';
import { type Field, objectTypesOf, type Site } from '../schema/site.js';
import { syncHook } from './feed-sync.js';
import { withHooks } from './hook.js';

/** The types whose fields may be mutations. */
export interface MutationTypes {
  /** The mutation type, and the types that only it leads to: those that group mutations, and payloads. */
  readonly all: ReadonlySet<GraphQLNamedType>;
  /** Without the payloads of mutations whose directives say what they write. */
  readonly undeclared: ReadonlySet<GraphQLNamedType>;
  /** Those that a query leads to, which are no payloads: their rows were not written with them. */
  readonly queried: ReadonlySet<GraphQLNamedType>;
}

export function mutationTypes(schema: GraphQLSchema): MutationTypes {
  const root = schema.getMutationType();
  const read = reachable(schema, [schema.getQueryType(), schema.getSubscriptionType()]);
  const unread = (types: Set<GraphQLNamedType>) =>
    new Set([...types].filter((type) => type === root || !read.has(type)));
  const isUndeclared = (field: Field): boolean =>
    !(hasDirective(field, 'cacheInvalidate') || hasDirective(field, 'cacheLoad'));
  return {
    all: unread(reachable(schema, [root])),
    undeclared: unread(reachable(schema, [root], isUndeclared)),
    queried: reachable(schema, [schema.getQueryType()]),
  };
}

/** Checks a field of `types.all`, and gives the edit that makes the cache follow its writes. */
export function planMutation(
  site: Site,
  types: MutationTypes,
  owner: Owner,
  problems: Problems,
): Edit | undefined {
  const { field, coordinate } = site;
  const { resolve } = field;
  const isDeclared = hasDirective(field, 'cacheInvalidate');
  if (isDeclared ? isApplied(field, coordinate, owner, problems) : isFollowed(field, owner)) {
    return undefined;
  }
  const hasFeed = [...site.types.values()].some((type) => type?.isFed);
  const plans = directivesOn(field, 'cacheInvalidate', coordinate, problems).flatMap(
    (use) => problems.attempt(() => planInvalidate(site, use)) ?? [],
  );
  if (resolve === undefined) {
    // Below the root, a field with no arguments either is a payload's data.
    const isMutation = site.parent === site.schema.getMutationType() || field.args.length > 0;
    // With no plan, a mistake in the directive or its type has been told.
    if (plans.length > 0) problems.add(coordinate, noResolver(site, '@cacheInvalidate'));
    else if (hasFeed && isMutation && !isDeclared)
      problems.add(coordinate, noResolver(site, "the feed's sync"));
    return undefined;
  }

  const isWriter = isDeclared || types.undeclared.has(site.parent);
  const implied = isWriter ? planUndeclared(site, plans, types) : undefined;
  if (!(isDeclared || implied || hasFeed)) return undefined;
  return () => {
    field.resolve = withHooks(field, resolve, [
      ...(implied ? [invalidateHook(site, implied, owner, { implied: true })] : []),
      ...(isDeclared ? [invalidateHook(site, plans, owner, { implied: false })] : []),
      syncHook(site, owner),
    ]);
    const followers = [...followersOf(field), owner.signature];
    // A function, since tools that merge schemas would take a list apart.
    field.extensions = { ...field.extensions, keyloaderFollowers: () => followers };
    if (isDeclared) sign(field, owner);
  };
}

export function isFollowed(field: Field, owner: Owner): boolean {
  return field.resolve !== undefined && followersOf(field).includes(owner.signature);
}

/** Several caches may follow one mutation, each for its own types. */
function followersOf({ extensions }: Field): readonly symbol[] {
  return (extensions?.keyloaderFollowers as (() => symbol[]) | undefined)?.() ?? [];
}

/** A resolver of ours would hide the server's `fieldResolver`, which may be a check. */
function noResolver({ parent, field }: Site, what: string): string {
  return (
    `${what} follows a mutation's resolver, and this one has none. Set all resolvers, then apply ` +
    `the cache: resolvers: { ${parent.name}: { ${field.name}: (parent, args, context) => … } }. ` +
    "For a function in rootValue or on the parent, give graphql's defaultFieldResolver, and " +
    "put any check of the server's fieldResolver around it."
  );
}

function reachable(
  schema: GraphQLSchema,
  roots: readonly (GraphQLNamedType | null | undefined)[],
  passes: (field: Field) => boolean = () => true,
): Set<GraphQLNamedType> {
  const reached = new Set(roots.flatMap((root) => root ?? []));
  // A Set's iterator also visits what is added on the way.
  for (const type of reached) {
    for (const object of objectTypesOf(schema, type)) reached.add(object);
    if (!isObjectType(type)) continue;
    for (const field of Object.values(type.getFields()).filter(passes)) {
      reached.add(getNamedType(field.type));
    }
  }
  return reached;
}
