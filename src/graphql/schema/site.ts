import type {
  GraphQLField,
  GraphQLFieldResolver,
  GraphQLNamedType,
  GraphQLObjectType,
  GraphQLSchema,
  GraphQLType,
} from 'graphql';
import { getNullableType, isAbstractType, isListType, isObjectType } from 'graphql';
import type { Settings } from '../../cache/settings.js';
import { show, suggest } from '../../common/options.js';
import type { Key } from '../../keys/key.js';
import type { Keys } from '../../keys/keys.js';
import { mistake } from './problems.js';

export type Field = GraphQLField<unknown, unknown>;
export type FieldArgs = Readonly<Record<string, unknown>>;
export type Resolver = GraphQLFieldResolver<unknown, unknown, FieldArgs>;

/** A cached type, as far as checking a field needs it. */
export interface Declared {
  readonly name: string;
  readonly keys: Keys;
  readonly isFed: boolean;
  /** Undefined if `load` is at fault, which has been reported. */
  readonly sources: Settings['sources'] | undefined;
  /** The aggregates and connections that `keys` lacks for a fault, which has been reported. */
  readonly faulty: ReadonlySet<string>;
}

/** By type name. A type whose keys are at fault is there as undefined, so it is blamed once. */
export type DeclaredTypes = ReadonlyMap<string, Declared | undefined>;

/** A field, with all that is around it. */
export interface Site {
  readonly schema: GraphQLSchema;
  readonly types: DeclaredTypes;
  readonly parent: GraphQLObjectType;
  readonly field: Field;
  readonly coordinate: string;
}

/** The type that a directive uses. Undefined if it, or what `by` names, has been blamed already. */
export function soundType({ types }: Site, name: string, by?: string): Declared | undefined {
  const type = types.get(name);
  return by !== undefined && type?.faulty.has(by) ? undefined : type;
}

/** Checks a directive's `type`, if it has one. */
export function checkTypeName({ types, coordinate }: Site, directive: string, name?: string): void {
  if (name === undefined || types.has(name)) return;
  const fix = types.size > 0 ? suggest(name, [...types.keys()]) : 'Give it a @cacheKey.';
  throw mistake(coordinate, `@${directive} names ${show(name)}, no cached type. ${fix}`);
}

/** The key, aggregate or connection that a directive's `by` names, or the primary key. */
export function keyNamed({ coordinate }: Site, { name, keys }: Declared, by?: string): Key {
  const key = by === undefined ? keys.primary : keys.find(by);
  if (key !== undefined) return key;
  throw mistake(coordinate, `${name} has no key ${show(by)}. ${suggest(String(by), keys.names)}`);
}

export function canLoad({ sources }: Declared, key: Key): boolean {
  return sources === undefined || sources[key.position] !== undefined;
}

/** How many lists are around a type: 0 for `User`, 2 for `[[User!]]!`. */
export function listDepth(type: GraphQLType): number {
  const nullable = getNullableType(type);
  return isListType(nullable) ? 1 + listDepth(nullable.ofType) : 0;
}

/** The object types that a value of this type may be of. */
export function objectTypesOf(
  schema: GraphQLSchema,
  type: GraphQLNamedType,
): readonly GraphQLObjectType[] {
  if (isAbstractType(type)) return schema.getPossibleTypes(type);
  return isObjectType(type) ? [type] : [];
}
