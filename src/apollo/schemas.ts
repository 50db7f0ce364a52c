import type { GraphQLSchema } from 'graphql';
import { KeyloaderError, warn } from '../common/errors.js';
import type { Guarding } from '../graphql/guard.js';
import { refuseUnapplied } from '../graphql/refuse.js';
import type { SchemaEngine } from '../graphql/schema-engine.js';

const GATEWAY =
  'keyloaderPlugin: this server is a federation gateway, which runs no resolvers, so no ' +
  'directive reads or invalidates the cache here. Put the plugin in each subgraph.';

/**
 * Applies the cache to a server's first schema, and gives a function for those that replace it.
 * Both do so in place, since Apollo has no hook that swaps a schema.
 */
export function followSchemas(
  engine: SchemaEngine,
  first: GraphQLSchema,
  guarding: Guarding,
): (next: GraphQLSchema) => void {
  apply(engine, first, guarding);
  // Not refused, since types that are declared in code still give a gateway its loaders.
  if (isGateway(first)) warn(GATEWAY);

  let current = first;
  return (next) => {
    // Apollo announces the first schema too.
    if (next === current) return;
    current = next;
    try {
      apply(engine, next, guarding);
    } catch (error) {
      // Apollo logs the error, and serves the schema all the same.
      refuseUnapplied(engine, next, error);
      throw error;
    }
  };
}

function apply(engine: SchemaEngine, schema: GraphQLSchema, guarding: Guarding): void {
  try {
    engine.applyInPlace(schema, guarding);
  } catch (cause) {
    if (!(isGateway(schema) && cause instanceof KeyloaderError)) throw cause;
    throw new KeyloaderError(cause.code, `${GATEWAY}\n${cause.message}`, { cause });
  }
}

/** The mark of @apollo/gateway. Another `gateway` may well execute its schema's resolvers. */
function isGateway({ extensions }: GraphQLSchema): boolean {
  return (extensions?.apollo as { gateway?: unknown } | undefined)?.gateway !== undefined;
}
