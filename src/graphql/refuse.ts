import { type GraphQLSchema, getNamedType } from 'graphql';
import { KeyloaderError } from '../common/errors.js';
import { entitiesOf } from './federation/entities.js';
import { isFollowed, mutationTypes } from './mutation/plan.js';
import { objectTypes } from './schema/cached-types.js';
import { hasDirective } from './schema/directives.js';
import { type Field, objectTypesOf } from './schema/site.js';
import type { SchemaEngine } from './schema-engine.js';

/**
 * For a schema that is served although the cache could not be applied to it. Left alone, its reads
 * would give null and its mutations would invalidate nothing, all without an error.
 */
export function refuseUnapplied(
  { caches, owner }: SchemaEngine,
  schema: GraphQLSchema,
  cause: unknown,
): void {
  const entities = entitiesOf(schema)?.field;
  const { undeclared } = mutationTypes(schema);
  const membersOf = (field: Field) => objectTypesOf(schema, getNamedType(field.type));
  const givesRow = (field: Field): boolean => membersOf(field).some(({ name }) => caches.has(name));
  const givesPayload = (field: Field): boolean =>
    membersOf(field).some(
      (member) => undeclared.has(member) && Object.values(member.getFields()).some(givesRow),
    );
  for (const type of objectTypes(schema)) {
    for (const field of Object.values(type.getFields())) {
      const writesRow = undeclared.has(type) && (givesRow(field) || givesPayload(field));
      const needsCache =
        (writesRow && !isFollowed(field, owner)) ||
        field === entities ||
        hasDirective(field, 'cacheLoad') ||
        hasDirective(field, 'cacheInvalidate');
      if (!needsCache || field.extensions?.keyloader !== undefined) continue;
      const message =
        `${type.name}.${field.name}: the cache could not be applied to the server's new schema. ` +
        "Mend the mistakes that the server's log lists.";
      field.resolve = () => Promise.reject(new KeyloaderError('BAD_CONFIG', message, { cause }));
    }
  }
}
