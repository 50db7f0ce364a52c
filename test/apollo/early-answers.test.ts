import { ApolloServer } from '@apollo/server';
import { startStandaloneServer } from '@apollo/server/standalone';
import { createLoaders } from 'keyloader';
import { keyloaderPlugin } from 'keyloader/apollo';
import { cacheTypeDefs, createSchemaCache } from 'keyloader/graphql';
import { expect, it, onTestFinished } from 'vitest';
import { gate, settle } from '../support/async.js';
import { post } from '../support/graphql-servers.js';

const typeDefs = `
  type Note { id: ID! @cacheKey }
  type Me { note(id: ID!): Note @cacheLoad, byLoader(id: ID!): Note }
  type Query { me: Me, admin: Int! }`;

it.each(['note', 'byLoader'])(
  "stores nothing that a tenant's %s loads once an error has ended its operation",
  async (field) => {
    const answered = gate();
    const cache = createSchemaCache({
      types: { Note: { scope: ({ tenant }) => tenant, load: (ids) => ids.map((id) => ({ id })) } },
    });
    const server = new ApolloServer({
      typeDefs: [cacheTypeDefs, typeDefs],
      resolvers: {
        Query: { me: () => answered.promise, admin: () => Promise.reject(new Error('Forbidden')) },
        Me: { byLoader: (_, { id }, { notes }) => notes.load(id) },
      },
      plugins: [keyloaderPlugin(cache, { guard: 'public' })],
    });
    const { url } = await startStandaloneServer(server, {
      listen: { host: '127.0.0.1', port: 0 },
      async context() {
        const context = { tenant: 'a' };
        return Object.assign(context, { notes: createLoaders(cache.type('Note'), { context }).id });
      },
    });
    onTestFinished(() => server.stop());
    const me = `me { ${field}(id: 1) { id } }`;

    expect((await post(url, `{ ${me} admin }`)).data).toBeNull();
    answered.open({});
    await settle();
    expect(cache.type('Note').stats()).toMatchObject({ loads: 1, size: 0 });
    await post(url, `{ ${me} }`);
    expect(cache.type('Note').stats()).toMatchObject({ loads: 2, size: 1 });
  },
);
