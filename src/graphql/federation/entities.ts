import {
  defaultTypeResolver,
  type GraphQLNamedType,
  type GraphQLSchema,
  type GraphQLUnionType,
  getNamedType,
  isUnionType,
} from 'graphql';
import { isThenable } from '../../common/promises.js';
import { together } from '../key-reader.js';
import type { Field, Resolver } from '../schema/site.js';
import type { ReferenceResolver } from './references.js';

/*
 * @apollo/subgraph writes `__typename` on whatever a reference resolver gives, which throws for a
 * frozen row. So it is given a stand-in, and `_entities` swaps the row itself back in, to keep one
 * instance for the type's field resolvers. `_Entity` then finds the row's type here.
 */
const rowsOfStandIns = new WeakMap<object, object>();
const typesOfRows = new WeakMap<object, string>();

interface SubgraphExtensions {
  readonly apollo?: { readonly subgraph?: { readonly resolveReference?: ReferenceResolver } };
}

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

export function ownReferenceResolver(type: GraphQLNamedType): ReferenceResolver | undefined {
  return (type.extensions as SubgraphExtensions | undefined)?.apollo?.subgraph?.resolveReference;
}

/** Makes `resolve` the type's reference resolver, and lets it give frozen rows. */
export function setReferenceResolver(type: GraphQLNamedType, resolve: ReferenceResolver): void {
  const resolveReference: ReferenceResolver = (representation, context, info) => {
    const result = resolve(representation, context, info);
    return isThenable(result) ? result.then(standIn) : standIn(result);
  };
  const { apollo } = type.extensions as SubgraphExtensions;
  type.extensions = {
    ...type.extensions,
    apollo: { ...apollo, subgraph: { ...apollo?.subgraph, resolveReference } },
  };
}

/** Swaps rows back in for their stand-ins, and resolves hits and misses together. */
export function restoreRows({ field, resolve, union }: Entities): void {
  const restoreEach = (items: unknown): unknown =>
    Array.isArray(items)
      ? together(items.map((item) => Promise.resolve(item).then(restore)))
      : items;
  field.resolve = (parent, args, context, info) => {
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
