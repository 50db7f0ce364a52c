import { createSchemaCache } from 'keyloader/graphql';
import { describe, expect, it } from 'vitest';
import { describeOn, quietFeed, reviewOptions } from '../postgres/databases.js';
import { post, SERVERS } from '../support/graphql-servers.js';

const typeDefs = `
  type Review @cacheKey(fields: ["shopId"], unique: false) { id: ID! @cacheKey, stars: Int }
  type Shop { reviews: [Review!]! @cacheLoad(by: "shopId", from: "id") }
  type Query { shop(id: ID!): Shop, loaded(id: ID!): Review }
  type Mutation { move(id: Int!, to: Int!, late: Boolean): Shop }
`;
const READ = '{ shop(id: 3) { reviews { id } } }';
/** Only a mutation then makes a hit wait for a poll. */
const PATIENT = { maxLag: '1h' };

describeOn(['PGlite'], 'a feed', (database) => {
  describe.each(Object.entries(SERVERS))('under %s', (_, serve) => {
    async function start(feedOptions?) {
      const { db } = database;
      const feed = quietFeed(db, feedOptions);
      const commits = [];
      const cache = createSchemaCache({
        defaults: { scope: 'global', bypass: (context) => context.transaction !== undefined },
        types: { Review: { load: reviewOptions(db).load, feed: feed.table('reviews') } },
        afterCommit: (context, sync) => context.transaction?.afterwards.push(sync),
      });
      const move = async (_, { id, to, late }, context) => {
        const write = () =>
          database.elsewhere(`UPDATE reviews SET shop_id = ${to} WHERE id = ${id}`);
        if (late) {
          context.transaction = { afterwards: [] };
          commits.push(async () => {
            await write();
            for (const task of context.transaction.afterwards) await task();
          });
        } else await write();
        return { id: to };
      };
      const Query = {
        shop: (_, { id }) => ({ id }),
        loaded: (_, { id }, { keyloader }) => keyloader.Review.id.load(id),
      };
      const url = await serve({ cache, typeDefs, resolvers: { Query, Mutation: { move } } });
      await feed.install();
      await feed.ready();
      const idsIn = async (query) =>
        Object.values((await post(url, query)).data)[0].reviews.map(({ id }) => +id);
      return { cache, url, commits, idsIn };
    }

    it('shows a client its own write, with no @cacheInvalidate', async () => {
      const { cache, idsIn } = await start(PATIENT);
      expect([await idsIn(READ), await idsIn(READ)]).toEqual([[6], [6]]);
      expect(await idsIn('mutation { move(id: 1, to: 3) { reviews { id } } }')).toEqual([1, 6]);
      expect(await idsIn(READ)).toEqual([1, 6]);
      expect(cache.stats().Review).toMatchObject({ loads: 2, hits: 2, feedChanges: 1 });
    });

    it('syncs at the commit of a transaction that outlasts the resolver', async () => {
      const { commits, idsIn } = await start(PATIENT);
      await idsIn('mutation { move(id: 1, to: 3, late: true) { reviews { id } } }');
      expect([await idsIn(READ), await idsIn(READ)]).toEqual([[6], [6]]);
      await commits[0]();
      expect(await idsIn(READ)).toEqual([1, 6]);
    });

    it("brings another process's write to the context's loaders", async () => {
      const { cache, url } = await start();
      const stars = async () => (await post(url, '{ loaded(id: 6) { stars } }')).data.loaded.stars;
      await stars();
      expect([await stars(), cache.stats().Review.hits]).toEqual([3, 1]);
      await database.elsewhere('UPDATE reviews SET stars = 5');
      expect(await stars()).toBe(5);
    });
  });
});
