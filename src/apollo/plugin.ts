import type { GraphQLSchema } from 'graphql';
import { attached } from '../common/attached.js';
import { KeyloaderError } from '../common/errors.js';
import { badOption, checkOptions, choiceOption, show } from '../common/options.js';
import { guardOption } from '../graphql/guard.js';
import { type SchemaCache, schemaEngineOf } from '../graphql/schema-cache.js';
import type { ApplyOptions } from '../graphql/types.js';
import { noteCopy, noteErrors } from '../load/context-copies.js';
import type { Tally } from '../memory/stats.js';
import { checkApolloVersion } from './check-version.js';
import { followSchemas } from './schemas.js';

/** How the plugin applies the cache, and what it adds to each operation's context and response. */
export interface KeyloaderPluginOptions<Context = unknown> extends ApplyOptions<Context> {
  /** The property of each operation's context that gets the loaders. Default: `'keyloader'`. */
  contextKey?: string;
  /** Adds the request's own `{ hits, misses, loads }` to the response, as `extensions.keyloader`. */
  extensions?: boolean;
}

// Apollo's own types are not named: those of its CommonJS and ES module builds do not mix.
export interface Plugin {
  serverWillStart(server: { schema: GraphQLSchema }): Promise<{ serverWillStop(): Promise<void> }>;
  requestDidStart(request: {
    contextValue: object;
    request?: { http?: { headers: object } | undefined };
  }): Promise<RequestListener | undefined>;
  /** @internal */
  unexpectedErrorProcessingRequest?(failure: {
    requestContext: { contextValue: object };
  }): Promise<void>;
}

interface RequestListener {
  didResolveOperation?(): Promise<void>;
  /** @internal */
  executionDidStart?(): Promise<{ executionDidEnd(): Promise<void> }>;
  /** @internal */
  didEncounterErrors?(): Promise<void>;
  willSendResponse?(request: { response: { body: ResponseBody } }): Promise<void>;
}

type ResponseBody =
  { kind: 'single'; singleResult: Result } | { kind: 'incremental'; initialResult: Result };

interface Result {
  extensions?: Record<string, unknown> | undefined;
}

/**
 * Puts a schema cache to work in Apollo Server. It applies the cache to the schema, gives each
 * operation its loaders as `context.keyloader`, and closes the cache when the server stops.
 *
 * @example
 * ```ts
 * import { ApolloServer } from '@apollo/server';
 * import { keyloaderPlugin } from 'keyloader/apollo';
 * import { cacheTypeDefs } from 'keyloader/graphql';
 *
 * const server = new ApolloServer({
 *   typeDefs: [cacheTypeDefs, typeDefs],
 *   plugins: [keyloaderPlugin(cache, { guard: 'public' })],
 * });
 * ```
 */
export function keyloaderPlugin<Rows, Context, Keys>(
  cache: SchemaCache<Rows, Context, Keys>,
  options: KeyloaderPluginOptions<NoInfer<Context>> = {},
): Plugin {
  const engine = schemaEngineOf(cache);
  if (engine === undefined) {
    throw badOption('keyloaderPlugin: cache', 'what createSchemaCache() returns', cache);
  }
  checkOptions('keyloaderPlugin', options, ['guard', 'contextKey', 'extensions']);
  const { contextKey = 'keyloader' } = options;
  if (typeof contextKey !== 'string' || contextKey === '' || contextKey in Object.prototype) {
    throw badOption('keyloaderPlugin: contextKey', 'a free property name', contextKey);
  }
  const counting = choiceOption('keyloaderPlugin: extensions', options.extensions, [false, true]);
  const guard = guardOption('keyloaderPlugin', options.guard);
  const ends = attached<object, () => void>();

  return {
    async serverWillStart(server) {
      checkApolloVersion(server);
      const { schema } = server;
      const replaceWith = followSchemas(engine, schema, { guard, call: 'keyloaderPlugin(cache' });
      return {
        schemaDidLoadOrUpdate: ({ apiSchema }: { apiSchema: GraphQLSchema }) =>
          replaceWith(apiSchema),
        serverWillStop: () => engine.close(),
      };
    },

    async requestDidStart({ contextValue, request }) {
      const context = contextValue as Record<string, unknown>;
      const held = context[contextKey];
      // Apollo clones the context for each operation, so loaders in it belong to another object.
      if (held !== undefined && !engine.loaders.made(held)) return refuseTakenKey(contextKey);
      // Before the loaders are added, which the original lacks.
      const begin = noteCopy(context, request?.http?.headers);
      context[contextKey] = engine.loaders.of(context);
      // Not assigned to a property: V8 would put such a function, and so the request, in its old generation.
      return {
        ...(counting && reportTally(engine.tally(context))),
        async didEncounterErrors() {
          noteErrors(context);
        },
        async executionDidStart() {
          const end = begin();
          ends.set(context, end);
          return {
            async executionDidEnd() {
              end();
            },
          };
        },
      };
    },

    // If another plugin's `executionDidStart` throws, Apollo calls this and no `executionDidEnd`.
    async unexpectedErrorProcessingRequest({ requestContext }) {
      ends.get(requestContext.contextValue)?.();
    },
  };
}

/** Apollo hides an error of `requestDidStart` behind "Internal server error", but not this hook's. */
function refuseTakenKey(contextKey: string): RequestListener {
  return {
    async didResolveOperation() {
      throw new KeyloaderError(
        'BAD_CONFIG',
        `keyloaderPlugin: the context already has a value named ${show(contextKey)}. ` +
          'Remove it, or give the plugin another contextKey.',
      );
    },
  };
}

function reportTally(tally: Tally): RequestListener {
  return {
    async willSendResponse({ response: { body } }) {
      const result = body.kind === 'single' ? body.singleResult : body.initialResult;
      result.extensions = { ...result.extensions, keyloader: { ...tally } };
    },
  };
}
