import { createSchemaCache } from 'keyloader/graphql';
import { onTestFinished } from 'vitest';
import { ask, schemaOf } from './graphql.js';
import { TestSource } from './source.js';

export const SHOP_TYPES = `
  type Shop @cacheKey(name: "all", fields: []) {
    id: ID! @cacheKey
    name: String
    reviewCount(minStars: Int): Int!
      @cacheLoad(type: "Review", by: "count", from: "id", filter: ["minStars"])
    reviews(first: Int, after: String, minStars: Int, locale: String): ReviewConnection!
      @cacheLoad(by: "page", from: "id", filter: ["minStars"])
  }
  type Review
    @cacheKey(fields: ["shopId"], unique: false, immutable: true)
    @cacheKey(fields: ["authorId"], unique: false) {
    id: ID! @cacheKey
    stars: Int
    shop: Shop! @cacheLoad(from: "shopId")
  }
  type ReviewEdge { cursor: String!, node: Review! }
  type PageInfo { hasNextPage: Boolean! }
  type ReviewConnection { edges: [ReviewEdge!]!, pageInfo: PageInfo!, totalCount: Int! }
  type Query {
    shop(id: ID!): Shop @cacheLoad
    review(id: ID!): Review @cacheLoad
    shops(search: String): [Shop!]! @cacheLoad(by: "all", filter: ["search"])
    written(authorId: ID!): Int! @cacheLoad(type: "Review", by: "written")
  }
`;

/** The rows of a group, in a review's tenant if it has one. */
function groupIn({ rows }, key, value, { filter, scope }) {
  return [...rows.values()].filter(
    (row) =>
      String(row[key]) === String(value) &&
      row.stars >= (filter.minStars ?? 0) &&
      (row.tenant ?? scope) === scope,
  );
}

function pageOf(rows, { first = Infinity, after = 0 }) {
  const rest = rows.filter(({ id }) => id > Number(after));
  return {
    edges: rest.slice(0, first).map((row) => ({ cursor: String(row.id), node: { ...row } })),
    pageInfo: { hasNextPage: rest.length > first },
    totalCount: rows.length,
  };
}

/**
 * Shops 1 to 3. Reviews 1 to 3 are of shop 1, and 4 and 5 of shop 2; a review has as many stars as
 * its id, and is by author 1 if that is odd, else by author 2. `loads()` gives the calls of all
 * aggregates, connections and lists of shops since it was last asked, as `count 1,2`.
 */
export function shopCache({ types = {}, defaults = {}, ...options } = {}) {
  const shops = new TestSource(['Ash', 'Birch', 'Beech'].map((name, at) => ({ id: at + 1, name })));
  const reviews = new TestSource(
    [1, 1, 1, 2, 2].map((shopId, at) => ({
      id: at + 1,
      shopId,
      authorId: 1 + (at % 2),
      stars: at + 1,
    })),
  );
  const calls = [];
  let told = 0;
  const recorded = (answer) => async (values, call) => {
    calls.push({ ...call, values: [...values] });
    return values.map((value) => answer(value, call));
  };
  const per = (key, summarize) => ({
    per: key,
    load: recorded((value, call) => summarize(groupIn(reviews, key, value, call), call.filter)),
  });
  const search = (_all, { filter }) =>
    [...shops.rows.values()].filter(({ name }) => name.includes(filter.search ?? ''));

  const cache = createSchemaCache({
    defaults: { scope: 'global', ...defaults },
    types: {
      ...types,
      Shop: {
        load: { id: shops.load, all: async (...call) => (await recorded(search)(...call))[0] },
        aggregates: { total: { per: 'all', load: recorded((...call) => search(...call).length) } },
        connections: {
          directory: { per: 'all', load: recorded((...call) => ({ nodes: search(...call) })) },
        },
        ...types.Shop,
      },
      Review: {
        load: reviews.load,
        ...types.Review,
        aggregates: {
          count: per('shopId', (rows) => rows.length),
          written: per('authorId', (rows) => rows.length),
          ...types.Review?.aggregates,
        },
        connections: { page: per('shopId', pageOf), ...types.Review?.connections },
      },
    },
    ...options,
  });
  onTestFinished(() => cache.close().catch(() => {}));
  const loads = () => {
    const fresh = calls.slice(told);
    told = calls.length;
    return fresh.map(({ by, values }) => `${by} ${values}`.trim()).sort();
  };
  return { cache, shops, reviews, calls, loads };
}

/** The shops with `sdl` added, and the cache applied. */
export function shopApp({ sdl = '', resolvers = {}, ...options } = {}) {
  const parts = shopCache(options);
  const schema = parts.cache.apply(schemaOf(SHOP_TYPES + sdl, resolvers), { guard: 'public' });
  return { ...parts, schema, query: (...request) => ask(schema, ...request) };
}
