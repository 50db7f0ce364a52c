import { envelop, useEngine, useSchema } from '@envelop/core';
import { useOnResolve } from '@envelop/on-resolve';
import { makeExecutableSchema } from '@graphql-tools/schema';
import { buildFederationSchema } from '@mercuriusjs/federation';
import Fastify from 'fastify';
import * as graphql from 'graphql';
import { applyMiddleware } from 'graphql-middleware';
import { rule, shield } from 'graphql-shield';
import { cacheTypeDefs, createSchemaCache } from 'keyloader/graphql';
import mercurius from 'mercurius';
import { loads, renameUser, reset, usersById, warnings } from './data.mjs';

const typeDefs = `${graphql.print(cacheTypeDefs)}
  type User { id: ID! @cacheKey, name: String! }
  type Query { user(id: ID!): User @cacheLoad }
  type Mutation { rename(id: ID!, name: String!): User @cacheInvalidate(arg: "id") }
`;
const resolvers = { Mutation: { rename: (_, { id, name }) => renameUser(id, name) } };
const bare = () => graphql.buildSchema(typeDefs);
const whole = () => makeExecutableSchema({ typeDefs, resolvers });

const setUps = {
  async schemaTransforms(app, cache, jit) {
    await app.register(mercurius, {
      schema: typeDefs,
      resolvers,
      schemaTransforms: (schema) => cache.apply(schema, { guard: 'public' }),
      jit,
    });
    app.addHook('onClose', () => cache.close());
  },
  resolvers: (app, cache, jit) =>
    app.register(mercurius, { schema: cache.apply(bare(), { guard: 'public' }), resolvers, jit }),
  async afterPlugins(app, cache, jit) {
    await app.register(mercurius, { schema: bare(), jit });
    app.graphql.extendSchema('extend type Query { ping: Int }');
    app.graphql.defineResolvers(resolvers);
    app.graphql.transformSchema((schema) => cache.apply(schema, { guard: 'public' }));
  },
  shield(app, cache, jit) {
    const rename = rule({ cache: 'no_cache' })((_, { name }) => name !== 'root');
    const schema = applyMiddleware(
      cache.apply(whole(), { guard: 'public' }),
      shield({ Mutation: { rename } }),
    );
    return app.register(mercurius, { schema, jit });
  },
  envelop(app, cache, jit) {
    const plugins = [
      useEngine(graphql),
      useSchema(cache.apply(whole(), { guard: 'public' })),
      useOnResolve(() => {}),
    ];
    return app.register(mercurius, { schema: envelop({ plugins })().schema, jit });
  },
};

async function serve(setUp) {
  reset();
  const counts = { invalidations: 0 };
  const cache = createSchemaCache({
    types: { User: { scope: 'global', load: usersById } },
    afterCommit: () => counts.invalidations++,
  });
  const app = Fastify();
  await setUp(app, cache);
  const ask = async (query, variables) =>
    (await app.inject({ method: 'POST', url: '/graphql', payload: { query, variables } })).json();
  const end = async (seen) => {
    await app.close();
    await new Promise(setImmediate);
    return { ...seen, ...counts, loads: loads.length, warnings: [...warnings] };
  };
  return { ask, end };
}

/** Each operation runs often enough to be compiled, where there is a jit. */
async function renames(name, jit) {
  const { ask, end } = await serve((app, cache) => setUps[name](app, cache, jit));
  const read = async () => (await ask('{ user(id: 1) { name } }')).data.user.name;
  const rename = (to) => ask('mutation ($to: String!) { rename(id: 1, name: $to) { id } }', { to });
  const names = [await read()];
  if (name === 'shield') await rename('root');
  for (let times = 0; times < 10; times++) await read();
  for (const to of ['a', 'b', 'c']) {
    await rename(to);
    await read();
    names.push(await read());
  }
  return end({ names });
}

async function references(way) {
  const sdl = `${graphql.print(cacheTypeDefs)}
    type User @key(fields: "id") { id: ID! @cacheKey, name: String! }
    type Query { ping: Int }`;
  const { ask, end } = await serve((app, cache) => {
    const own = {
      User: { __resolveReference: ({ id }) => cache.type('User').get('id', String(3 - id)) },
    };
    const schema = buildFederationSchema(sdl);
    const schemaTransforms = (each) => cache.apply(each, { guard: 'public' });
    return app.register(
      mercurius,
      {
        none: { schema, schemaTransforms },
        before: { schema, schemaTransforms, resolvers: own },
        after: { schema: cache.apply(schema, { guard: 'public' }), resolvers: own },
      }[way],
    );
  });
  const query =
    '{ _entities(representations: [{ __typename: "User", id: "1" }]) { ... on User { name } } }';
  await ask(query);
  return end(await ask(query));
}

const seen = {};
for (const name of Object.keys(setUps)) {
  for (const jit of [0, 1]) {
    seen[`${name} ${jit}`] = await renames(name, jit).catch(({ message }) => ({
      refusal: message,
    }));
  }
}
for (const way of ['none', 'before', 'after']) seen[`references ${way}`] = await references(way);
console.log(JSON.stringify(seen));
