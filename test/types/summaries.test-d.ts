import { type Connection, createCache, createLoaders } from 'keyloader';
import { expectTypeOf } from 'vitest';

interface Review {
  id: number;
  shopId: number;
  day: Date;
}
interface Page {
  edges: { cursor: string; node: Review }[];
  pageInfo: { hasNextPage: boolean };
}
declare const reviewsById: (ids: readonly number[]) => Promise<Review[]>;
declare const counts: (shopIds: readonly number[]) => Promise<(number | Error)[]>;
declare const pages: (shopIds: readonly unknown[], filter: object) => Promise<Page[]>;
declare const row: Review;

const reviews = createCache({
  name: 'Review',
  scope: (context: { tenant: string }) => context.tenant,
  keys: {
    id: true,
    shopId: { unique: false, immutable: true },
    day: { unique: false },
    all: { fields: [] },
  },
  load: { id: reviewsById },
  aggregates: {
    count: { per: 'shopId', load: counts },
    mean: {
      per: 'day',
      load: async (days) => days.map(() => new Map<number, number>().get(1)),
      ttl: '1h',
    },
    tenant: { per: 'all', load: (values, { context }) => values.map(() => context.tenant) },
    brought: { per: 'shopId' },
  },
  connections: {
    page: { per: 'shopId', load: (shopIds, { filter }) => pages(shopIds, filter) },
    feed: { per: 'all', load: () => [{ nodes: [row], totalCount: 1 }] },
    given: { per: 'all' },
  },
  maxBytes: 1e6,
});

expectTypeOf(reviews.get('count', '1')).toEqualTypeOf<Promise<number>>();
expectTypeOf(reviews.getMany('count', [1])).toEqualTypeOf<Promise<(number | Error)[]>>();
expectTypeOf(reviews.peek('mean', new Date())).toEqualTypeOf<number | null | undefined>();
expectTypeOf(reviews.get('tenant', [])).toEqualTypeOf<Promise<string>>();
expectTypeOf(reviews.get('brought', 1)).toEqualTypeOf<Promise<unknown>>();
expectTypeOf(reviews.resolve('page', 1)).toEqualTypeOf<Page | Promise<Page>>();
expectTypeOf(reviews.get('given', [])).toEqualTypeOf<Promise<Connection<Review> | null>>();
expectTypeOf(reviews.get('all', [])).toEqualTypeOf<Promise<readonly Review[]>>();
expectTypeOf(reviews.get('id', 1)).toEqualTypeOf<Promise<Review | null>>();
expectTypeOf(createLoaders(reviews).count.load(1)).toEqualTypeOf<Promise<number>>();
reviews.get('feed', []).then(({ totalCount }): number => totalCount);

reviews.invalidate('count', 1);
reviews.invalidateEntity(row, { before: { shopId: 2 } });
reviews.set(row, { insert: true, context: { tenant: 'a' } });
[row].map(reviews.invalidateEntity, reviews);

// @ts-expect-error: no such name
reviews.get('cuont', 1);
// @ts-expect-error: the value is that of `per`
reviews.get('mean', 1);
// @ts-expect-error: a key with no fields has only []
reviews.get('all', 1);
// @ts-expect-error: a write names one entity
reviews.remove('count', 1);
// @ts-expect-error: nor does this
reviews.remove('all', []);
// @ts-expect-error: not a property of the row
reviews.invalidateEntity(row, { before: { shop: 2 } });

const base = { name: 'Review', scope: 'global', load: reviewsById } as const;
const keys = { id: true, shopId: { unique: false } } as const;
// @ts-expect-error: `per` is unique
createCache({ ...base, keys, aggregates: { count: { per: 'id', load: counts } } });
// @ts-expect-error: `per` is unknown
createCache({ ...base, keys, aggregates: { count: { per: 'shop', load: counts } } });
const items = () => [{ items: [row] }];
// @ts-expect-error: a connection has nodes or edges
createCache({ ...base, keys, connections: { page: { per: 'shopId', load: items } } });
createCache({ ...base, keys, maxBytes: 1, sizeOf: (review) => review.id });

const tutorial = createCache({
  name: 'Review',
  scope: 'global',
  keys: { id: true, shopId: { unique: false, where: (review) => review.day.getTime() > 0 } },
  load: { id: reviewsById },
  connections: { page: { per: 'shopId', load: () => [{ edges: [row], endCursor: 'a' }] } },
});
expectTypeOf(tutorial.get('page', 1)).toEqualTypeOf<
  Promise<{ edges: Review[]; endCursor: string }>
>();
expectTypeOf(tutorial.get('shopId', 1)).toEqualTypeOf<Promise<readonly Review[]>>();
