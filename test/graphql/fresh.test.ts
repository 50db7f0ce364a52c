import { parse, subscribe } from 'graphql';
import DataLoader from 'keyloader/dataloader';
import { createSchemaCache } from 'keyloader/graphql';
import { describe, expect, it } from 'vitest';
import { describeOn, quietFeed, reviewOptions } from '../postgres/databases.js';
import { ask, schemaOf } from '../support/graphql.js';

const SDL = `
  type Review { id: ID! @cacheKey, stars: Int }
  type Pick { directed: Review @cacheLoad(from: "id"), loaded: Review }
  type Query { pick: Pick, rate(stars: Int!): Pick }
  type Mutation { rate(stars: Int!): Pick }
  type Subscription { rated: Pick }
`;
const PICK = { id: 6 };
const ROUNDS = Array.from({ length: 50 }, (_, round) => 10 + round);

describeOn(['PostgreSQL'], 'with a feed and no sync()', (database) => {
  const rating = (stars) => `UPDATE reviews SET stars = ${stars} WHERE id = 6`;

  async function app(write, feedOptions?) {
    const feed = quietFeed(database.db, feedOptions);
    const { load } = reviewOptions(database.db);
    const cache = createSchemaCache({
      types: { Review: { scope: 'global', load, feed: feed.table('reviews') } },
    });
    const loaderOf = (context) =>
      new DataLoader((ids) => load(ids, { by: 'id' }), {
        shared: { cache: cache.type('Review'), by: 'id', context },
      });
    const rate = (_, { stars }) => write(rating(stars)).then(() => PICK);
    const plain = schemaOf(SDL, {
      Query: { pick: () => PICK, rate },
      Pick: {
        loaded({ id }, _, context) {
          context.loader ??= loaderOf(context);
          return context.loader.load(id);
        },
      },
      Mutation: { rate },
    });
    const schema = cache.apply(plain, { guard: 'public' });
    await feed.install();
    await feed.ready();
    await cache.type('Review').get('id', 6);
    return { schema, reviews: cache.type('Review') };
  }

  describe.each(['directed', 'loaded'])('a field that is %s', (field) => {
    const FIELDS = `{ review: ${field} { stars } }`;

    it.each([
      ['query', 'a statement', 'run'],
      ['mutation', 'a statement', 'run'],
      ['mutation', 'another service', 'elsewhere'],
    ])("shows a %s's write by %s in its payload", async (operation, _, way) => {
      const { schema, reviews } = await app(database[way], { maxLag: Infinity });
      for (const stars of ROUNDS) {
        expect(reviews.peek('id', 6)).toBeDefined();
        const response = await ask(schema, `${operation} { rate(stars: ${stars}) ${FIELDS} }`);
        expect(response).toEqual({ data: { rate: { review: { stars } } } });
      }
    });

    it("shows another process's commit to the next request", async () => {
      const { schema, reviews } = await app(undefined);
      for (const stars of ROUNDS.slice(0, 10)) {
        await database.elsewhere(rating(stars));
        for (const _ of ['a miss', 'a hit'])
          expect((await ask(schema, `{ pick ${FIELDS} }`)).data.pick.review).toEqual({ stars });
      }
      expect(reviews.stats()).toMatchObject({ loads: 11, hits: 10 });
    });
  });

  it('each event of a subscription shows what was committed before it', async () => {
    const { schema, reviews } = await app(undefined);
    async function* rated() {
      for (const stars of ROUNDS.slice(0, 10)) {
        await database.elsewhere(rating(stars));
        yield* [{ rated: PICK }, { rated: PICK }];
      }
    }
    const document = parse('subscription { rated { directed { stars } } }');
    const seen = [];
    const events = await subscribe({ schema, document, rootValue: { rated }, contextValue: {} });
    for await (const { data } of events) seen.push(data.rated.directed.stars);
    expect(seen).toEqual(ROUNDS.slice(0, 10).flatMap((stars) => [stars, stars]));
    expect(reviews.stats()).toMatchObject({ loads: 11, hits: 10 });
  });
});
