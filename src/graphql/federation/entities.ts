import {
  defaultTypeResolver,
  type GraphQLNamedType,
  type GraphQLResolveInfo,
  type GraphQLSchema,
  type GraphQLUnionType,
  getNamedType,
  isUnionType,
} from 'graphql';
import { isError } from '../../common/errors.js';
import { isThenable } from '../../common/promises.js';
import { together } from '../../load/flight.js';
import { type Field, objectTypesOf, type Resolver } from '../schema/site.js';

/*
 * @apollo/subgraph writes `__typename` on whatever a reference resolver gives, which throws for a
 * frozen row. So it is given a stand-in, and `_entities` swaps the row itself back in, to keep one
 * instance for the type's field resolvers. `_Entity` then finds the row's type here.
 */
const rowsOfStandIns = new WeakMap<object, object>();
const typesOfRows = new WeakMap<object, string>();

const givingStandIns = new WeakSet<object>();
/** The reference resolvers that are the cache's own, each with the guarded resolver that it calls. */
const generated = new WeakMap<object, Resolver>();
const NO_ARGS = Object.freeze({});

type ReferenceResolver = (
  representation: unknown,
  context: unknown,
  info: GraphQLResolveInfo,
) => unknown;

/** @mercuriusjs/federation looks for a reference resolver on the type itself. */
interface MercuriusType {
  readonly name: string;
  resolveReference?: (
    representation: unknown,
    args: unknown,
    context: unknown,
    info: GraphQLResolveInfo,
  ) => unknown;
}

interface SubgraphExtensions {
  readonly apollo?: { readonly subgraph?: { readonly resolveReference?: ReferenceResolver } };
}

type Reference = { readonly __typename?: unknown } | null;

export interface Entities {
  readonly field: Field;
  readonly resolve: Resolver;
  readonly union: GraphQLUnionType;
}

/** `Query._entities`, if the schema is a subgraph. */
export function entitiesOf(schema: GraphQLSchema): Entities | undefined {
  const field = schema.getQueryType()?.getFields()._entities;
  const union = field && getNamedType(field.type);
  return field?.resolve && isUnionType(union)
    ? { field, resolve: field.resolve, union }
    : undefined;
}

export function hasReferenceResolver(type: GraphQLNamedType): boolean {
  return (apolloResolverOf(type) ?? (type as MercuriusType).resolveReference) !== undefined;
}

/** What `setReferenceResolver` was given for the type, if that is still in charge. */
export function generatedResolverOf(type: GraphQLNamedType): Resolver | undefined {
  const resolve = apolloResolverOf(type);
  return resolve && generated.get(resolve);
}

/** `resolve` gets the representation as its parent. */
export function setReferenceResolver(type: GraphQLNamedType, resolve: Resolver): void {
  // Being async, it fails one representation where a throw would fail them all.
  const resolveReference: ReferenceResolver = async (representation, context, info) => {
    const row = await resolve(representation, NO_ARGS, context, info);
    // The subgraph would take a guard's refusal for a row.
    if (isError(row)) throw row;
    return row;
  };
  generated.set(setApolloResolver(type, resolveReference), resolve);
}

function apolloResolverOf(type: GraphQLNamedType): ReferenceResolver | undefined {
  return (type.extensions as SubgraphExtensions | undefined)?.apollo?.subgraph?.resolveReference;
}

function setApolloResolver(type: GraphQLNamedType, resolve: ReferenceResolver): ReferenceResolver {
  const resolveReference = withStandIns(resolve);
  const { apollo } = type.extensions as SubgraphExtensions;
  type.extensions = {
    ...type.extensions,
    apollo: { ...apollo, subgraph: { ...apollo?.subgraph, resolveReference } },
  };
  return resolveReference;
}

/**
 * Lets the type's reference resolver give frozen rows, as one that reads the cache does. It is done
 * as references come, since the resolver may be set after `apply`, and on a copy of the schema.
 */
function allowFrozenRows(type: GraphQLNamedType & MercuriusType): void {
  const forApollo = apolloResolverOf(type);
  const forMercurius = type.resolveReference;
  if (forApollo !== undefined && !givingStandIns.has(forApollo)) setApolloResolver(type, forApollo);
  if (forMercurius !== undefined) {
    if (!givingStandIns.has(forMercurius)) type.resolveReference = withStandIns(forMercurius);
  } else if (forApollo !== undefined && generated.has(forApollo)) {
    // Looked up at each call, since a copy of the type keeps this function and may get another guard.
    type.resolveReference = (representation, _args, context, info) =>
      apolloResolverOf(info.schema.getType(type.name) ?? type)?.(representation, context, info);
    givingStandIns.add(type.resolveReference);
  }
}

function withStandIns<Call extends unknown[]>(
  resolve: (...call: Call) => unknown,
): (...call: Call) => unknown {
  const wrapped = (...call: Call): unknown => {
    const result = resolve(...call);
    return isThenable(result) ? result.then(standIn) : standIn(result);
  };
  givingStandIns.add(wrapped);
  return wrapped;
}

/** Swaps rows back in for their stand-ins, and resolves hits and misses together. */
export function restoreRows({ field, resolve, union }: Entities): void {
  const restoreEach = (items: unknown): unknown =>
    Array.isArray(items)
      ? together(items.map((item) => Promise.resolve(item).then(restore)))
      : items;
  field.resolve = (parent, args, context, info) => {
    for (const name of new Set(
      (args.representations as Reference[]).map((each) => each?.__typename),
    )) {
      const type = typeof name === 'string' ? info.schema.getType(name) : undefined;
      // A reference to an interface may be resolved by any of its members.
      if (type)
        for (const each of [type, ...objectTypesOf(info.schema, type)]) allowFrozenRows(each);
    }
    const result = resolve(parent, args, context, info);
    return isThenable(result) ? result.then(restoreEach) : restoreEach(result);
  };

  const resolveType = union.resolveType ?? defaultTypeResolver;
  union.resolveType = (value, ...rest) => typesOfRows.get(value) ?? resolveType(value, ...rest);
}

function standIn(row: unknown): unknown {
  if (typeof row !== 'object' || row === null || Object.isExtensible(row)) return row;
  const copy: object = Object.setPrototypeOf({ ...row }, Object.getPrototypeOf(row));
  rowsOfStandIns.set(copy, row);
  return copy;
}

function restore(value: unknown): unknown {
  const row = rowsOfStandIns.get(value as object);
  if (row === undefined) return value;
  const type = (value as { __typename: string }).__typename;
  if (!typesOfRows.has(row)) typesOfRows.set(row, type);
  // An object that serves as two types can stand for only one of them itself.
  return typesOfRows.get(row) === type ? row : value;
}
