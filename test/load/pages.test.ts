import { createCache, keyValueTier } from 'keyloader';
import DataLoader from 'keyloader/dataloader';
import { createSchemaCache } from 'keyloader/graphql';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { failure, settle } from '../support/async.js';
import { ask, schemaOf } from '../support/graphql.js';

afterEach(() => vi.restoreAllMocks());

const message = (id, changes = {}) => ({ id, roomId: 1, text: `Message ${id}`, ...changes });
const KEYS = { id: true, roomId: { unique: false } };

function messages(load, options = {}) {
  const connections = { page: { per: 'roomId', load }, other: { per: 'roomId', load } };
  return createCache({ name: 'Message', scope: 'global', keys: KEYS, connections, ...options });
}

describe('a connection whose edges are its rows', () => {
  const pageOf = (...edges) => ({ edges, pageInfo: { endCursor: 'z' } });
  const load = () => [pageOf(message(1), null, message(2))];

  it('holds the shared instances, and goes with one of them', async () => {
    const cache = messages(load);
    const page = await cache.get('page', 1);
    expect([page, Object.isFrozen(page.edges)]).toEqual([load()[0], true]);
    expect(page.edges[0]).toBe(cache.peek('id', 1));
    expect(cache.peek('page', 1)).toBe(page);
    await cache.invalidate('id', 2);
    expect(cache.peek('page', 1)).toBeUndefined();
  });

  it('comes back from a tier', async () => {
    const store = new Map();
    const tier = () => keyValueTier(store, { prefix: 'app', version: 1 });
    await messages(load, { tier: tier() }).get('page', 1);
    await settle();
    const cold = messages(() => [pageOf()], { tier: tier() });
    const page = await cold.get('page', 1);
    expect(page).toEqual(load()[0]);
    expect(page.edges[2]).toBe(cold.peek('id', 2));
  });

  it('is audited by its rows and their order', async () => {
    let rows = [message(1), message(2)];
    const cache = messages(() => [pageOf(...rows)], { audit: 1 });
    cache.on('error', () => {});
    const survives = async (next) => {
      await cache.get('page', 1);
      await settle();
      rows = next;
      await cache.get('page', 1);
      await settle();
      return cache.peek('page', 1) !== undefined;
    };
    expect(await survives([message(1), message(2)])).toBe(true);
    expect(await survives([message(2), message(1)])).toBe(false);
    expect(await survives([message(2), message(1, { text: 'new' })])).toBe(false);
    await cache.close();
  });

  it("has each request's own instances with perRequest", async () => {
    class Model {}
    const fromRow = (row) => Object.assign(new Model(), row);
    const perRequest = { toRow: (model) => ({ ...model }), fromRow };
    const cache = messages(() => [pageOf(fromRow(message(1)))], { perRequest });
    const [mine, theirs] = [{ context: {} }, { context: {} }];
    const { edges } = await cache.get('page', 1, mine);
    edges[0].text = 'unsaved';
    expect(await cache.get('id', 1, mine)).toBe(edges[0]);
    expect(await cache.get('page', 1, theirs)).toStrictEqual(pageOf(fromRow(message(1))));
  });

  it.each([
    [pageOf({ node: message(1) }, message(2)), /an edge with no node, beside edges that have one/],
    [{ nodes: [message(1)], edges: [{ id: 2, from: 1 }] }, /none of its nodes/],
    [pageOf({ cursor: 'a' }), /no row either: .*no usable value for the primary key/],
    [pageOf(message(1), new Error('down')), /^down$/],
  ])('is not made of %o', async (page, pattern) => {
    expect((await failure(messages(() => [page]).get('page', 1))).message).toMatch(pattern);
  });

  const applied = (field, page = 'edges: [Message]!') => {
    const summary = { per: 'roomId', load };
    const types = {
      Message: { keys: KEYS, connections: { page: summary }, aggregates: { whole: summary } },
    };
    const schema = schemaOf(`type Message { id: ID!, text: String } type Link { id: ID }
      type Page { ${page} } type Query { page(roomId: ID!): Page @cacheLoad(${field}) }`);
    return createSchemaCache({ defaults: { scope: 'global' }, types }).apply(schema, {
      guard: 'public',
    });
  };

  it.each(['by: "page"', 'type: "Message", by: "whole"'])(
    'is served by @cacheLoad(%s)',
    async (field) => {
      const { data } = await ask(applied(field), '{ page(roomId: 1) { edges { id } } }');
      expect(data.page.edges).toEqual([{ id: '1' }, null, { id: '2' }]);
    },
  );

  it.each(['edges: [Link]', 'edges: [Link], nodes: [Message]'])('is not one with %s', (page) => {
    expect(() => applied('type: "Message", by: "page"', page)).toThrow(/nodes are of type Link/);
  });
});

describe('two orders whose rows differ in a column', () => {
  const warnings = () => vi.spyOn(process, 'emitWarning').mockImplementation(() => {}).mock.calls;
  const pageWith = (changes) => [{ nodes: [message(1, changes)] }];
  const byFilter = (cache, changes) => cache.get('page', 1, { filter: changes });
  const byName = (cache, changes, at) =>
    new DataLoader(async () => pageWith(changes), {
      name: `order ${at}`,
      shared: { cache, by: 'page' },
    }).load(1);
  const byConnection = (cache, changes, at) =>
    cache.get(at ? 'other' : 'page', 1, { filter: changes });

  describe.each([
    ['filters', byFilter],
    ['named loaders', byName],
    ['connections', byConnection],
  ])('as %s', (_, read) => {
    it.each([
      [{}, { score: 1 }],
      [{ score: 1 }, {}],
      [{ score: 1 }, { score: 2 }],
    ])('are warned of once, by their second round: %j and %j', async (...orders) => {
      const warned = warnings();
      const cache = messages((_, { filter }) => pageWith(filter));
      for (let round = 0; round < 12; round++) {
        for (const [at, changes] of orders.entries())
          expect([await read(cache, changes, at)]).toEqual(pageWith(changes));
        if (round > 0) expect(warned.length).toBe(1);
      }
      expect(warned[0][0]).toMatch(/Message.page.*"score".*on its edge, beside the node/);
    });
  });

  it('are warned of as lists too', async () => {
    const warned = warnings();
    const cache = messages(pageWith, { load: (_, { filter }) => [message(1, filter)] });
    for (const filter of [{}, { score: 1 }, {}, { score: 1 }])
      await cache.get('roomId', 1, { filter });
    expect(warned[0][0]).toMatch(/^Message.roomId: lists keep dropping.*"score".*an order/);
  });

  it('are not suspected of updates that nobody reported, though one undoes another', async () => {
    const warned = warnings();
    let changes = {};
    const cache = messages(() => pageWith(changes));
    const updates = [
      {},
      { pin: 1 },
      {},
      { text: 'a' },
      { text: 'b' },
      { text: 'a' },
      { text: 'c' },
    ];
    for (const [at, update] of updates.entries()) {
      changes = update;
      expect([await byFilter(cache, { order: at % 2 })]).toEqual(pageWith(update));
    }
    expect(warned).toEqual([]);
  });
});
