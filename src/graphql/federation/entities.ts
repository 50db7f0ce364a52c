import {
  defaultTypeResolver,
  type GraphQLObjectType,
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

export function ownReferenceResolver(type: GraphQLObjectType): ReferenceResolver | undefined {
  return (type.extensions as SubgraphExtensions).apollo?.subgraph?.resolveReference;
}

/** Makes `resolve` the type's reference resolver, and lets it give frozen rows. */
export function setReferenceResolver(type: GraphQLObjectType, resolve: ReferenceResolver): void {
  const standIn = (row: unknown): unknown => {
    if (typeof row !== 'object' || row === null || Object.isExtensible(row)) return row;
    const copy = Object.setPrototypeOf(
      { ...row, __typename: type.name },
      Object.getPrototypeOf(row),
    );
    if (!typesOfRows.has(row)) typesOfRows.set(row, type.name);
    // An object that serves as two types can stand for only one of them itself.
    if (typesOfRows.get(row) === type.name) rowsOfStandIns.set(copy, row);
    return copy;
  };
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
  const restore = (value: unknown): unknown => rowsOfStandIns.get(value as object) ?? value;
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
