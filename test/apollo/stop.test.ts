import { ApolloServer } from '@apollo/server';
import { startStandaloneServer } from '@apollo/server/standalone';
import { keyloaderPlugin } from 'keyloader/apollo';
import { cacheTypeDefs, createSchemaCache } from 'keyloader/graphql';
import { expect, it, vi } from 'vitest';
import { failure, gate, settle, track } from '../support/async.js';
import { AccountTable, increment } from '../write/accounts.js';

const typeDefs = `
  type Account { id: ID! @cacheKey, count: Int! }
  type Query { account(id: ID!): Account @cacheLoad }
  type Mutation { visit(id: Int!): Account }`;

async function start(beforeVisit = () => {}) {
  const table = new AccountTable();
  const writer = { save: table.save, remove: table.remove, behind: { wait: '1h', retries: 0 } };
  const cache = createSchemaCache({
    types: { Account: { scope: 'global', load: table.load, writer } },
  });
  async function visit(_, { id }) {
    await beforeVisit();
    return cache.type('Account').update('id', id, increment);
  }
  const server = new ApolloServer({
    typeDefs: [cacheTypeDefs, typeDefs],
    resolvers: { Mutation: { visit } },
    plugins: [keyloaderPlugin(cache, { guard: 'public' })],
  });
  const { url } = await startStandaloneServer(server, { listen: { host: '127.0.0.1', port: 0 } });
  async function post() {
    const response = await fetch(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({ query: 'mutation { visit(id: 1) { count } }' }),
    });
    return (await response.json()).data.visit.count;
  }
  return { table, cache, server, post };
}

it('server.stop() waits for the writes that are pending', async () => {
  const { table, server, post } = await start();
  expect([await post(), await post(), table.calls]).toEqual([1, 2, []]);
  table.holdWrites = true;
  const stopping = server.stop();
  const stopped = track(stopping);
  await vi.waitUntil(() => table.writes.length > 0, 30_000);
  await settle();
  expect(stopped.state).toBe('pending');
  table.releaseAll();
  await stopping;
  expect(table.rows().get(1).count).toBe(2);
});

it('server.stop() waits for the write of a request that it is draining', async () => {
  const [arrived, resumed] = [gate(), gate()];
  const { table, server, post } = await start(() => {
    arrived.open();
    return resumed.promise;
  });
  const answered = post();
  await arrived.promise;
  const stopping = server.stop();
  await settle();
  resumed.open();
  expect(await answered).toBe(1);
  await stopping;
  expect(table.rows().get(1).count).toBe(1);
});

it('server.stop() rejects with the rows that could not be written', async () => {
  const { table, cache, server, post } = await start();
  cache.type('Account').on('error', () => {});
  table.refuse = () => new Error('down');
  await post();
  const error = await failure(server.stop());
  expect([error.code, error.entities[0].count]).toEqual(['WRITE_FAILED', 1]);
});
