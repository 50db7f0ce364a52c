import { createSchemaCache } from 'keyloader/graphql';
import { describe, expect, it } from 'vitest';
import { failure } from '../support/async.js';
import { schemaOf } from '../support/graphql.js';
import { SHOP_TYPES, shopCache } from '../support/shops.js';

async function mistakesIn(sdl, types = {}) {
  const error = await failure(() =>
    shopCache({ types }).cache.apply(schemaOf(SHOP_TYPES + sdl), { guard: 'public' }),
  );
  expect(error.code).toBe('BAD_CONFIG');
  return error.message.split('\n- ').slice(1);
}

const only = (pattern) => [expect.stringMatching(pattern)];
const load = async () => [];

describe('a mistake in @cacheLoad', () => {
  const TYPES = `
    type Plain { id: ID }
    type Plains { nodes: [Plain] }
    type Shops { edges: [ShopEdge] }
    type ShopEdge { node: Shop }
    type Mixed { edges: [ReviewEdge], nodes: [Shop] }
    type Single { nodes: Review }
    union Either = Shop | Plain
    type Eithers { nodes: [Either] }`;
  const COUNT = '@cacheLoad(type: "Review", by: "count")';
  const PAGE = '@cacheLoad(type: "Review", by: "page")';

  it.each([
    [
      '(shopId: ID): Int @cacheLoad(by: "count")',
      /cannot serve Int.*name its cached type with type/,
    ],
    [
      '(shopId: ID): Int @cacheLoad(type: "Reveiw", by: "count")',
      /no cached type. Did you mean "Review"/,
    ],
    ['(shopId: ID): Int @cacheLoad(type: "Review", by: "cuont")', /Did you mean "count"/],
    [
      '(shopId: ID): Int @cacheLoad(type: "Review")',
      /gives a list of rows.* with by: count, written/,
    ],
    [
      ': Int @cacheLoad(type: "Shop")',
      /returns Int. Name one of the aggregates of Shop with by: total/,
    ],
    ['(id: ID): Plain @cacheLoad(type: "Shop")', /gives one row, but the field returns Plain/],
    ['(id: ID): Shop @cacheLoad(type: "Review")', /holds no Review. Make type "Shop"/],
    ['(id: ID): Either @cacheLoad(type: "Review")', /holds no Review/],
    [`(shopId: ID): Review ${COUNT}`, /gives an aggregate.*rows of the cached type Review/],
    [`(shopId: ID): [Shop] ${COUNT}`, /rows of the cached type Shop. Read those by a key/],
    [`(shopId: ID): Either ${COUNT}`, /rows of the cached type Shop/],
    [`(shopId: ID): ReviewConnection ${COUNT}`, /connections of Review with by: page/],
    [
      `(shopId: [ID]): Int ${COUNT}`,
      /a list of values of the aggregate Review.count gives \[Int\]/,
    ],
    [`(count: ID): Int ${COUNT}`, /no argument is named like a key of Review \(shopId\)/],
    [`(shopId: ID): Int ${PAGE}`, /gives a connection.*no nodes.*edges \{ node \} or nodes/],
    ['(shopId: ID): [Review] @cacheLoad(by: "page")', /returns Review, which has no nodes/],
    [`(shopId: ID): Single ${PAGE}`, /has no nodes/],
    [`(shopId: ID): Shops ${PAGE}`, /nodes are of type Shop. Return a connection of Review/],
    [`(shopId: ID): Mixed ${PAGE}`, /nodes are of type Shop/],
    [
      '(shopId: ID): Plains @cacheLoad(by: "page")',
      /nodes, of type Plain, are not cached. Give Plain/,
    ],
    [': Eithers @cacheLoad(by: "directory")', /name it with type/],
    [
      `(shopId: ID): [ReviewConnection] ${PAGE}`,
      /one value of the connection .* gives ReviewConnection,/,
    ],
    [`(shopId: [ID]): ReviewConnection ${PAGE}`, /gives \[ReviewConnection\]/],
    [
      '(shopId: ID): ReviewConnection @cacheLoad',
      /gives a list of rows.*connections of Review with by: page/,
    ],
    [': ReviewConnection @cacheLoad(from: "id")', /gives one row.*with by: page/],
    ['(all: ID): [Shop] @cacheLoad', /a key of Shop \(id\).*add by: "all"/],
    [': Shop @cacheLoad(by: "all")', /gives \[Shop\], but the field returns Shop/],
    [': [[Shop]] @cacheLoad(by: "all")', /gives \[Shop\], but/],
    [': [Shop] @cacheLoad(by: "all", from: "id")', /Shop.all is about all rows.*Remove from/],
    ['(x: ID): Int @cacheLoad(type: "Shop", by: "total", arg: "x")', /Remove arg/],
  ])('f%s', async (field, message) => {
    const mistakes = await mistakesIn(`${TYPES} extend type Query { f${field} }`);
    expect(mistakes).toEqual(only(message));
    expect(mistakes).toEqual(only(/^Query\.f: /));
  });

  it('is an aggregate or a connection with no batch function', async () => {
    const Review = {
      aggregates: { count: { per: 'shopId' } },
      connections: { page: { per: 'shopId' } },
    };
    expect(await mistakesIn('', { Review })).toEqual([
      'Shop.reviewCount: Review.count has no batch function. Give it one as types.Review.aggregates.count.load.',
      'Shop.reviews: Review.page has no batch function. Give it one as types.Review.connections.page.load.',
    ]);
  });

  it('is a connection that the type does not have', async () => {
    const sdl = `${TYPES} extend type Query { f(id: ID): Shops @cacheLoad }`;
    expect(await mistakesIn(sdl, { Shop: { connections: {} } })).toEqual(
      only(/Declare the connection in types.Shop.connections, and name it with by/),
    );
  });
});

describe('a mistake in @cacheInvalidate', () => {
  it.each([
    [
      '(id: ID): Review @cacheInvalidate(arg: "id", insert: true)',
      /both arg and insert.*Return the new row/,
    ],
    [': Shop @cacheInvalidate(by: "all", insert: true)', /both by and insert/],
    [': Boolean @cacheInvalidate(type: "Review", insert: true)', /finds Boolean as the result/],
    [': Review @cacheInvalidate(insert: "yes")', /insert:\) must be true or false/],
    [': Review @cacheInvalidate(by: "count")', /by but no arg/],
    ['(id: ID): Shop @cacheInvalidate(by: "all", arg: "id")', /about all rows.*Remove arg/],
    [': Review @cacheInvalidate(type: "Shop", by: "all", path: "shop")', /both by and path/],
    [': Boolean @cacheInvalidate(by: "all")', /which type by names.*Add type/],
  ])('f%s', async (field, message) => {
    expect(await mistakesIn(`type Mutation { f${field} }`)).toEqual(only(message));
  });
});

describe('a mistake in keys or options', () => {
  it.each([
    ['type T @cacheKey(fields: []) { id: ID @cacheKey }', /^T: .*name: "all", fields: \[\]/],
    ['type T { id: ID @cacheKey, a: ID @cacheKey(fields: []) }', /^T.a: .*Put it on T/],
    ['type T @cacheKey(name: "all", fields: [], unique: true) { id: ID @cacheKey }', /^T: .*all/],
    ['type T { id: ID @cacheKey, a: ID @cacheKey(immutable: 1) }', /^T.a: .*true or false/],
    ['extend type Shop @cacheOptions(maxBytes: 0)', /^Shop: @cacheOptions\(maxBytes:\)/],
  ])('%s', async (sdl, message) => {
    expect(await mistakesIn(sdl)).toEqual(only(message));
  });

  it('is told for each aggregate and connection, and not again for their fields', async () => {
    const Review = {
      aggregates: {
        count: { per: 'shopID', load },
        mean: { per: 'id', load },
        authorId: { per: 'shopId', load },
      },
      connections: { written: { per: 'shopId', load }, feed: { per: 'shopId', lod: load } },
    };
    const sdl = `
      extend type Query { f(shopId: ID): Int @cacheLoad(type: "Review", by: "page") }
      type Mutation { g(id: ID): Review @cacheInvalidate(by: "count", arg: "id") }`;
    expect(await mistakesIn(sdl, { Review })).toEqual([
      expect.stringMatching(/^Review: aggregates.count.*Did you mean "shopId"/),
      expect.stringMatching(/^Review: aggregates.mean.*unique/),
      expect.stringMatching(/^Review: aggregates.authorId/),
      expect.stringMatching(/^Review: connections.written/),
      expect.stringMatching(/^Review: connections.feed.*Did you mean "load"/),
      expect.stringMatching(/^Query.f: .*no nodes/),
    ]);
  });

  it('is an option that is no object', async () => {
    expect(await mistakesIn('', { Shop: { aggregates: ['total'] } })).toEqual(
      only(/^Shop: aggregates must be an object/),
    );
  });

  it.each(['aggregates', 'connections'])('is %s in defaults', (option) => {
    expect(() => createSchemaCache({ defaults: { [option]: {} } })).toThrow(
      `defaults cannot have ${option}, which are about the rows of one type. Move them to types.<Type>.${option}.`,
    );
  });
});
