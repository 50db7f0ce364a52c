// @module-tag slow
import { getHeapSpaceStatistics } from 'node:v8';
import { keyValueTier } from 'keyloader';
import { keyloaderPlugin } from 'keyloader/apollo';
import { cacheTypeDefs } from 'keyloader/graphql';
import { describe, expect, it, onTestFinished } from 'vitest';
import { collectGarbage, settle } from '../support/async.js';
import { BLOG_TYPES, blogCache } from '../support/graphql.js';
import { APOLLO } from '../support/graphql-servers.js';
import { range, user } from '../support/source.js';

const REQUESTS = 20;
const ROUNDS = 10;
/** Small enough to begin in the young generation. */
const BODY_BYTES = 100_000;

const oldBytes = () =>
  getHeapSpaceStatistics().find((space) => space.space_name === 'old_space').space_used_size;

/** Of what the requests' contexts held, the share that minor collections could not free. */
async function sharePromoted(send) {
  const pool = {};
  const context = () => ({ pool, request: { body: new Array(BODY_BYTES / 8).fill(0) } });
  let promoted = 0;
  for (const round of range(0, ROUNDS + 1)) {
    // The first round only warms up. Long-lived objects are old from then on, as in a server.
    if (round === 1) await collectGarbage();
    const before = oldBytes();
    await Promise.all(range(1, REQUESTS).map((at) => send(round * REQUESTS + at, context())));
    await settle();
    // What survives two is moved.
    for (const _ of range(1, 2)) globalThis.gc({ type: 'minor' });
    if (round > 0) promoted += Math.max(0, oldBytes() - before);
  }
  return promoted / (ROUNDS * REQUESTS * BODY_BYTES);
}

describe.each(Object.keys(APOLLO))('under %s, a context dies young', (version) => {
  function serve({ onContext = () => {}, plugin, ...options } = {}) {
    const load = (values, { by }) =>
      values.map((value) => user(Number(by === 'id' ? value : value.slice(4))));
    const { cache } = blogCache({ ...options, types: { User: { load } } });
    const probe = async (_, { id }, context) => {
      onContext(context);
      return (await context.keyloader.User.id.load(id)).login;
    };
    const server = new APOLLO[version]({
      typeDefs: [cacheTypeDefs, BLOG_TYPES, 'extend type Query { probe(id: ID!): String }'],
      resolvers: { Query: { probe } },
      plugins: [keyloaderPlugin(cache, { guard: 'public', ...plugin })],
    });
    onTestFinished(() => server.stop());
    return async (field, id, contextValue) => {
      const type = typeof id === 'string' ? 'String' : 'ID';
      const request = { query: `query ($id: ${type}!) { ${field} }`, variables: { id } };
      const { body } = await server.executeOperation(request, { contextValue });
      expect(body.singleResult.errors).toBeUndefined();
    };
  }

  it.each([
    ['hits', 'user(id: $id) { id }', () => 1],
    ['misses', 'user(id: $id) { id }', (number) => number],
    ['misses by text', 'user(login: $id) { id }', (number) => `user${number}`],
    ['shares a miss', 'user(id: $id) { id }', (number) => Math.ceil(number / REQUESTS)],
    ['uses its loaders', 'probe(id: $id)', (number) => number],
  ])('if its request %s', async (_, field, idOf) => {
    const send = serve();
    const share = await sharePromoted((number, context) => send(field, idOf(number), context));
    expect(share).toBeLessThan(0.25);
  });

  it.each([
    ['a scope and bypass', { defaults: { scope: () => 'a', bypass: () => false } }],
    ['a signal', { signal: (context) => (context.signal ??= new AbortController().signal) }],
    ['batchWait', { defaults: { batchWait: 1 } }],
    ['a tier', { defaults: { tier: keyValueTier(new Map(), { prefix: 'app', version: 1 }) } }],
    ['extensions', { plugin: { extensions: true } }],
  ])('if it misses in a cache with %s', async (_, options) => {
    const send = serve(options);
    const share = await sharePromoted((id, context) => send('user(id: $id) { id }', id, context));
    expect(share).toBeLessThan(0.25);
  });

  it('unless something keeps it', async () => {
    const kept = [];
    const send = serve({ onContext: (context) => kept.push(context) });
    const share = await sharePromoted((_, context) => send('probe(id: $id)', 1, context));
    expect(share).toBeGreaterThan(0.75);
  });
});
